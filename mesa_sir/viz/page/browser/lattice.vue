<template>
  <figure class="sir-lattice" :class="{ 'sir-drawn': setting }" v-show="setting || picture.refusal"
    :data-step="picture.step">
    <p v-if="picture.refusal" class="sir-problem" role="alert">{{ picture.refusal }}</p>
    <figcaption class="sir-title">{{ picture.title }}</figcaption>
    <div class="sir-paper" v-show="!picture.refusal">
      <canvas ref="canvas" role="img" :aria-label="picture.alt" :class="{ 'sir-armed': tool }"
        @pointerdown="press" @pointermove="move" @pointerup="release" @pointercancel="cancel"
        @pointerleave="leave"></canvas>
    </div>
    <div class="sir-legend" v-if="picture.legend">
      <span v-if="picture.legend.title">{{ picture.legend.title }}:</span>
      <span v-if="picture.legend.ends">{{ picture.legend.ends[0] }}<i class="sir-scale"
        :style="{ background: gradient }"></i>{{ picture.legend.ends[1] }}</span>
      <span v-for="entry in picture.legend.entries" :key="entry[0]"><i
        :style="{ background: swatch(entry[1]) }"></i>{{ entry[0] }}</span>
    </div>
    <div class="sir-cell">{{ remark || hint }}</div>
  </figure>
</template>

<script>
// include colours.js
// include geometry.js
// include painter.js
// include graph.js

module.exports = {
  data() {
    return { dark: false };
  },
  computed: {
    setting() {
      return JSON.parse(this.scene);
    },
    picture() {
      return JSON.parse(this.frame) || {};
    },
    tool() {
      return this.setting && this.setting.tool !== "look" && this.setting.tool;
    },
    hint() {
      return this.picture.hint || (this.setting && this.setting.hint) || "Point at a cell to see who is in it.";
    },
    gradient() {
      return "linear-gradient(to right, " + this.picture.legend.scale.join(", ") + ")";
    },
  },
  mounted() {
    this.view = new LatticeCanvas(this.$refs.canvas, (theme) => (this.dark = theme.dark));
    this.show();
  },
  watch: {
    scene() {
      this.show();
    },
    frame() {
      this.show();
    },
  },
  methods: {
    swatch(colour) {
      return legible(colour, { dark: this.dark });
    },
    show() {
      if (this.view) this.view.show(this.setting && this.setting.ground, this.picture);
    },

    placeAt(right, down) {
      const near = this.view.painter && this.view.painter.geometry.locate(right, down);
      return near ? near.place : null;
    },
    pointAt(place) {
      if (place === this.pointed) return;
      this.pointed = place;
      if (this.timer) return;
      this.timer = setTimeout(() => {
        this.timer = null;
        this.tell({ name: "point", value: this.pointed });
      }, 60);
    },
    press(event) {
      if (this.tool && event.button === 0 && this.view.painter) {
        event.target.setPointerCapture(event.pointerId);
        this.view.stroke = { tool: this.tool, places: [], end: [event.offsetX, event.offsetY] };
      }
      this.move(event);
    },
    // A stroke takes in every cell on the way, so that a quick hand leaves no gap in a wall.
    move(event) {
      const [right, down, stroke] = [event.offsetX, event.offsetY, this.view.stroke];
      this.pointAt(this.tool ? null : this.placeAt(right, down));
      if (!stroke || (stroke.tool === "infect" && stroke.places.length)) return;
      const [dx, dy] = [stroke.end[0] - right, stroke.end[1] - down];
      const parts = Math.ceil((4 * Math.hypot(dx, dy)) / this.view.painter.geometry.scale) || 1;
      for (let left = parts; left >= 0; left--) {
        const place = this.placeAt(right + (dx * left) / parts, down + (dy * left) / parts);
        if (place !== null && !stroke.places.includes(place)) stroke.places.push(place);
      }
      stroke.end = [right, down];
      this.view.redraw();
    },
    release() {
      const stroke = this.view.stroke;
      if (stroke && stroke.places.length) this.tell({ name: stroke.tool, value: stroke.places });
      this.cancel();
    },
    cancel() {
      this.view.stroke = null;
      this.view.redraw();
    },
    leave(event) {
      if (event.pointerType === "mouse") this.pointAt(null);
    },
  },
};
</script>
