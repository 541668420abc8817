// Clicks, drags and the wheel on a canvas, in its own pixels.

const CLICK_PIXELS = 4;
const NOTCH = 60; // of the wheel; a touchpad sends many small steps

export function followPointer(canvas, { onMove, onClick, onDragStart, onDrag, onDragEnd, onZoom }) {
  const at = (event) => [event.offsetX, event.offsetY];
  let [last, dragging, wheel] = [null, false, 0];
  canvas.onpointerdown = (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    [last, dragging] = [at(event), false];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!event.isPrimary) return;
    const [x, y] = at(event);
    if (last && !dragging && Math.hypot(x - last[0], y - last[1]) > CLICK_PIXELS) {
      dragging = true;
      onDragStart(last);
    }
    if (last && dragging) {
      onDrag(last, [x, y]);
      last = [x, y];
    }
    onMove([x, y]);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (!last || !event.isPrimary) return;
    if (dragging) onDragEnd();
    else if (event.type === "pointerup") onClick(at(event));
    last = null;
  };
  canvas.onpointerleave = () => onMove(null);
  canvas.onwheel = (event) => {
    wheel += event.deltaMode ? Math.sign(event.deltaY) * NOTCH : event.deltaY;
    const steps = Math.abs(wheel) >= NOTCH ? -Math.sign(wheel) : 0;
    if (steps) wheel = 0;
    if (onZoom(steps, at(event))) event.preventDefault();
  };
}
