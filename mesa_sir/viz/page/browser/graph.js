// Draws a network from cells.py. It stands in for both `Painter` and its `Geometry`, and a place is
// a node.

class GraphPainter {
  constructor(canvas, ground) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    // The layout is stretched to fill the canvas.
    const stretched = ([x, y]) => [x * width, (y / ground.height) * height];
    this.canvas = canvas;
    this.geometry = this;
    this.scale = ground.radius * Math.sqrt((width * height) / ground.height);
    this.centres = ground.centres.map(stretched);
    this.links = new Path2D();
    for (const line of ground.lines) {
      this.links.moveTo(...stretched(line.slice(0, 2)));
      this.links.lineTo(...stretched(line.slice(2)));
    }
  }

  hasArrows() {
    return false;
  }

  draw(picture, theme) {
    const pen = freshPen(this.canvas);
    const colours = [theme.floor, ...picture.of.map((colour) => legible(colour, theme))];
    Object.assign(pen, { strokeStyle: theme.ink, globalAlpha: 0.25, lineWidth: 1 });
    pen.stroke(this.links);
    Object.assign(pen, { strokeStyle: theme.faint, globalAlpha: 1 });
    peopleIn(picture, this.centres.length).forEach((which, node) => {
      pen.fillStyle = colours[which];
      pen.beginPath();
      pen.arc(...this.centres[node], this.scale, 0, 2 * Math.PI);
      pen.fill();
      if (!which) pen.stroke();
    });
  }

  // The nearest node, if it is within a finger's width.
  locate(right, down) {
    const distances = this.centres.map(([x, y]) => Math.hypot(x - right, y - down));
    const least = Math.min(...distances);
    return least < this.scale + 8 ? { place: distances.indexOf(least) } : null;
  }
}
