// The land that the service has learned, as a shade over the video.

import { Bitmap } from "./canvas.js";
import { bytesOf } from "./rows.js";

const SHADE = 0xc83a6a8c; // alpha, blue, green, red

export class Land {
  constructor(map) {
    const [{ size }, bits] = [map, bytesOf(map.squares)];
    this.side = size * map.square_m;
    this.northWest = [map.east_m - map.own_east_m, map.north_m + this.side - map.own_north_m];
    this.bitmap = new Bitmap(size, size);
    for (let square = 0; square < size * size; square++) {
      if (!(bits[square >> 3] & (128 >> (square & 7)))) continue;
      const row = size - 1 - Math.floor(square / size); // the map starts in the south
      this.bitmap.pixels[row * size + (square % size)] = SHADE;
    }
    this.bitmap.commit();
  }

  draw(context, viewport) {
    const pixels = this.side * viewport.pixelsPerUnit;
    context.imageSmoothingEnabled = true;
    context.drawImage(this.bitmap.canvas, ...viewport.toCanvas(this.northWest), pixels, pixels);
  }
}
