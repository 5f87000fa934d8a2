// Where the cells lie on the canvas. A place is a cell's number, y × width + x.
// In the plane, neighbours are 1 apart and y runs upwards.

const bytesOf = (base64) => {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
};
const wrapped = (value, period) => ((value % period) + period) % period;

class Geometry {
  constructor(ground, width, height) {
    Object.assign(this, { ground, width, height });
    this.sides = ground.hexagons ? 6 : 4;
    this.rowHeight = ground.hexagons ? Math.sqrt(3) / 2 : 1;
    this.places = ground.width * ground.height;
    this.land = ground.land && bytesOf(ground.land);
    // A periodic rhombus is cut and joined again as a rectangle, with its middle cell in the middle.
    this.isJoined = ground.hexagons && ground.periodic;
    this.cut = Math.floor(ground.height / 4);
    this.fit();
  }

  fit() {
    let [left, right, low, high] = [Infinity, -Infinity, Infinity, -Infinity];
    for (let place = 0; place < this.places; place++) {
      if (this.land && !this.land[place]) continue;
      const [x, y] = this.inPlane(place);
      [left, right] = [Math.min(left, x), Math.max(right, x)];
      [low, high] = [Math.min(low, y), Math.max(high, y)];
    }
    this.scale = Math.min(this.width / (right - left + 1.3), this.height / (high - low + 1.3));
    this.middle = [(left + right) / 2, (low + high) / 2];
  }

  inPlane(place) {
    const { width, hexagons } = this.ground;
    const [x, y] = [place % width, Math.floor(place / width)];
    const along = hexagons ? x + y / 2 : x;
    return [this.isJoined ? wrapped(along - this.cut, width) : along, y * this.rowHeight];
  }

  centreOf(place) {
    const [x, y] = this.inPlane(place);
    return [
      this.width / 2 + (x - this.middle[0]) * this.scale,
      this.height / 2 - (y - this.middle[1]) * this.scale,
    ];
  }

  // The place at a point of the canvas, and the point's offset from its centre; null outside.
  locate(right, down) {
    const { width, height, hexagons } = this.ground;
    const px = (right - this.width / 2) / this.scale + this.middle[0];
    const py = (this.height / 2 - down) / this.scale + this.middle[1];
    const nearestIn = (y) => {
      const shift = hexagons ? y / 2 : 0;
      const x = Math.round(px - shift);
      return { x, y, along: x + shift, dx: px - x - shift, dy: py - y * this.rowHeight };
    };
    const below = nearestIn(Math.floor(py / this.rowHeight));
    const above = nearestIn(below.y + 1);
    const near = below.dx ** 2 + below.dy ** 2 < above.dx ** 2 + above.dy ** 2 ? below : above;
    const across = this.isJoined ? near.along : near.x;
    if (near.y < 0 || near.y >= height || across < 0 || across >= width) return null;
    near.place = near.y * width + (this.isJoined ? wrapped(near.x + this.cut, width) : near.x);
    return this.land && !this.land[near.place] ? null : near;
  }

  angleOf(heading) {
    return (2 * Math.PI * heading) / this.sides;
  }

  // The corner of a cell that lies just clockwise of a heading.
  cornerOf(place, heading) {
    const [right, down] = this.centreOf(place);
    const reach = this.scale / 2 / Math.cos(Math.PI / this.sides);
    const angle = this.angleOf(heading - 0.5);
    return [right + reach * Math.cos(angle), down - reach * Math.sin(angle)];
  }

  outlineOf(places) {
    const path = new Path2D();
    for (const place of places) {
      path.moveTo(...this.cornerOf(place, 0));
      for (let side = 1; side <= this.sides; side++) path.lineTo(...this.cornerOf(place, side));
    }
    return path;
  }

  // Each side is its place × 6 + its heading.
  lineAlong(sides) {
    const path = new Path2D();
    for (const side of sides) {
      const [place, heading] = [Math.floor(side / 6), side % 6];
      path.moveTo(...this.cornerOf(place, heading));
      path.lineTo(...this.cornerOf(place, heading + 1));
    }
    return path;
  }

  // For each pixel of a canvas, its place or, `bySlot`, its slot; −1 outside.
  lookUpTable(canvas, bySlot) {
    const table = new Int32Array(canvas.width * canvas.height).fill(-1);
    const [ratio, sector] = [canvas.width / this.width, this.angleOf(1)];
    for (let down = 0, pixel = 0; down < canvas.height; down++) {
      for (let right = 0; right < canvas.width; right++, pixel++) {
        const near = this.locate((right + 0.5) / ratio, (down + 0.5) / ratio);
        if (!near) continue;
        const heading = bySlot ? Math.round(Math.atan2(near.dy, near.dx) / sector) : 0;
        table[pixel] = wrapped(heading, this.sides) * this.places + near.place;
      }
    }
    return table;
  }
}
