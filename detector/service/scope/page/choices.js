// What the viewer has chosen, kept in the browser from one visit to the next.

const PREFIX = "garch-cfar-scope/1/";

export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(PREFIX + name));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(PREFIX + name, JSON.stringify(value));
  } catch {
    // Without storage a choice lasts as long as the page.
  }
}
