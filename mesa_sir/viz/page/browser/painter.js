// Draws a picture from cells.py: people as arrows or wedges, or a map.

const ARROWS_FROM = 20; // pixels to a cell
const SLOWEST_JUMP = 150; // steps that come faster than so many milliseconds do not glide
const TOOL_COLOURS = { infect: "#D55E00", vaccinate: "#009E73" };

// Each slot's place among the picture's colours, from 1 on. 0 is for nobody.
function peopleIn(picture, slots) {
  const [bytes, bits] = [bytesOf(picture.people), picture.bits];
  const people = new Uint8Array(slots);
  for (let slot = 0; slot < slots; slot++) {
    people[slot] = (bytes[(slot * bits) >> 3] >> ((slot * bits) & 7)) & (2 ** bits - 1);
  }
  return people;
}

const asPixel = ([red, green, blue]) => (255 << 24) | (blue << 16) | (green << 8) | red;

class Painter {
  constructor(canvas, ground) {
    this.canvas = canvas;
    this.geometry = new Geometry(ground, canvas.clientWidth, canvas.clientHeight);
    this.coast = this.geometry.lineAlong(ground.coast);
    this.tables = {};
  }

  // `progress` runs from 0 to 1 while people glide from where they were a step ago.
  draw(picture, theme, progress, stroke) {
    const pen = freshPen(this.canvas);
    if (this.hasArrows(picture)) this.drawArrows(pen, picture, theme, progress);
    else if (picture.people) this.fillPixels(pen, this.slotPixels(picture, theme), true);
    else this.fillPixels(pen, this.placePixels(picture, theme), false);
    this.drawLines(pen, picture, theme);
    for (const marks of [...picture.coming, ...(stroke ? [stroke] : [])]) this.mark(pen, marks, theme);
  }

  hasArrows(picture) {
    return Boolean(picture.people) && this.geometry.scale >= ARROWS_FROM;
  }

  slotPixels(picture, theme) {
    const colours = [theme.floor, ...picture.of.map((colour) => legible(colour, theme))];
    const pixels = colours.map((colour) => asPixel(channelsOf(colour)));
    const people = peopleIn(picture, this.geometry.places * this.geometry.sides);
    return new Int32Array(people).map((which) => pixels[which]);
  }

  // A map has red, green, blue and their strength for each place.
  placePixels(picture, theme) {
    const [bytes, floor] = [bytesOf(picture.map), channelsOf(theme.floor)[0]];
    const blend = (at, channel) => floor + ((bytes[at + channel] - floor) * bytes[at + 3]) / 255;
    const pixels = new Int32Array(this.geometry.places);
    return pixels.map((_, place) => asPixel([0, 1, 2].map((channel) => blend(4 * place, channel))));
  }

  fillPixels(pen, colours, bySlot) {
    if (!this.tables[bySlot]) this.tables[bySlot] = this.geometry.lookUpTable(this.canvas, bySlot);
    if (!this.image) this.image = pen.createImageData(this.canvas.width, this.canvas.height);
    const [table, pixels] = [this.tables[bySlot], new Int32Array(this.image.data.buffer)];
    for (let i = 0; i < table.length; i++) pixels[i] = table[i] < 0 ? 0 : colours[table[i]];
    pen.putImageData(this.image, 0, 0);
  }

  drawArrows(pen, picture, theme, progress) {
    const { places, sides, land, scale } = this.geometry;
    if (!this.floor) {
      const inhabited = [...Array(places).keys()].filter((place) => !land || land[place]);
      this.floor = this.geometry.outlineOf(inhabited);
    }
    Object.assign(pen, { fillStyle: theme.floor, strokeStyle: theme.faint, lineWidth: 1 });
    pen.fill(this.floor);
    pen.stroke(this.floor);

    const origins = picture.origins && new Int16Array(bytesOf(picture.origins).buffer);
    const arrows = picture.of.map(() => new Path2D());
    const turners = new Uint8Array(places);
    peopleIn(picture, places * sides).forEach((which, slot) => {
      if (!which) return;
      const origin = origins && origins[slot] >= 0 ? origins[slot] : slot;
      const turns = Math.floor(origin / places) !== Math.floor(slot / places);
      if (turns && origin % places !== slot % places) turners[slot % places] += 1;
      this.addArrow(arrows[which - 1], origin, slot, progress);
    });
    arrows.forEach((path, which) => {
      pen.fillStyle = legible(picture.of[which], theme);
      pen.fill(path);
    });

    Object.assign(pen, { strokeStyle: theme.ink, lineWidth: 2 });
    turners.forEach((count, place) => {
      if (!picture.collides || count < 2 || progress < 0.6) return;
      pen.beginPath();
      pen.arc(...this.geometry.centreOf(place), 0.52 * scale, 0, 2 * Math.PI);
      pen.stroke();
    });
  }

  // Somebody first flies to the new cell, and then turns to the new heading.
  addArrow(path, origin, slot, progress) {
    const geometry = this.geometry;
    const { places, scale } = geometry;
    const [before, after] = [origin, slot].map((each) => geometry.angleOf(Math.floor(each / places)));
    const toFly = origin % places === slot % places ? 0 : Math.max(1 - progress / 0.6, 0);
    const toTurn = Math.min((1 - progress) / 0.4, 1);
    const angle = after - toTurn * (wrapped(after - before + Math.PI, 2 * Math.PI) - Math.PI);
    let [right, down] = geometry.centreOf(slot % places);
    right -= toFly * scale * Math.cos(before);
    down += toFly * scale * Math.sin(before);
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    const at = (along, aside) => [right + along * cos - aside * sin, down - along * sin - aside * cos];
    path.moveTo(...at(0.5, 0));
    for (const corner of [[0.13, 0.17], [0.2, 0], [0.13, -0.17]]) path.lineTo(...at(...corner));
    path.closePath();
  }

  drawLines(pen, picture, theme) {
    Object.assign(pen, { strokeStyle: theme.ink, lineCap: "round", lineWidth: 1.5 });
    pen.stroke(this.coast);
    pen.lineWidth = 3;
    pen.stroke(this.geometry.lineAlong(picture.walls));
    Object.assign(pen, { lineCap: "butt", lineWidth: 1.5 });
    pen.setLineDash([2, 3]);
    pen.stroke(this.geometry.lineAlong(picture.regions));
    pen.setLineDash([]);
  }

  // The places over which a tool has passed, until it takes effect.
  mark(pen, { tool, places }, theme) {
    pen.fillStyle = pen.strokeStyle = TOOL_COLOURS[tool] || theme.ink;
    pen.globalAlpha = 0.6;
    pen.fill(this.geometry.outlineOf(places));
    pen.globalAlpha = 1;
    if (tool !== "infect" || !places.length) return;
    pen.lineWidth = 3;
    pen.beginPath();
    pen.arc(...this.geometry.centreOf(places[0]), Math.max(0.7 * this.geometry.scale, 10), 0, 7);
    pen.stroke();
  }
}

// A canvas that keeps a picture painted, and lets people glide into the next one.
class LatticeCanvas {
  constructor(canvas, onPaint) {
    Object.assign(this, { canvas, onPaint });
    watchCanvas(canvas, () => this.redraw());
  }

  show(ground, picture) {
    const now = performance.now();
    const pause = now - (this.cameAt || 0);
    const isStill = window.matchMedia("(prefers-reduced-motion: reduce)").matches;
    const last = this.picture && this.picture.step;
    if (picture.step !== last) {
      const glides = picture.step === last + 1 && pause > SLOWEST_JUMP && !isStill;
      this.glideFor = glides && picture.origins ? Math.min(0.65 * pause, 330) : 0;
      this.cameAt = now;
    }
    Object.assign(this, { ground, picture });
    this.redraw();
  }

  redraw() {
    if (!this.request) this.request = requestAnimationFrame(() => this.paint());
  }

  paint() {
    const { canvas, ground, picture } = this;
    this.request = null;
    if (!canvas.clientWidth || !ground || !picture.legend) return;
    const key = JSON.stringify([canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio, ground]);
    if (key !== this.paintersKey) this.painter = new (ground.centres ? GraphPainter : Painter)(canvas, ground);
    this.paintersKey = key;
    const theme = themeAt(canvas);
    const glides = this.glideFor && this.painter.hasArrows(picture);
    const progress = glides ? Math.min((performance.now() - this.cameAt) / this.glideFor, 1) : 1;
    this.painter.draw(picture, theme, progress, this.stroke);
    canvas.dataset.drawn = picture.step;
    this.onPaint(theme);
    if (progress < 1) this.redraw();
  }
}
