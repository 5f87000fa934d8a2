<template>
  <div class="sir-curves">
    <dl class="sir-facts">
      <div v-for="(fact, key) in news.facts" :key="key" :class="'sir-fact-' + key">
        <dt>{{ fact[0] }}</dt>
        <dd>{{ fact[1] }}</dd>
        <dd class="sir-note">{{ fact[2] }}</dd>
      </div>
    </dl>
    <figure class="sir-plot" v-show="news.facts">
      <label class="sir-scrub">
        <span class="sir-title">Step <span class="sir-step">{{ news.step }}</span></span>
        <input v-if="setting.scrubs" type="range" aria-label="Step shown" min="0" :max="last"
          :value="held === null ? news.step : held" @input="scrub" @change="letGo" />
      </label>
      <div class="sir-paper">
        <canvas ref="canvas" role="img" :aria-label="'The states over ' + last + ' steps'"></canvas>
      </div>
      <div class="sir-legend">
        <span v-for="entry in entries" :key="entry.name"><i :style="entry.style"></i>{{ entry.name }}</span>
      </div>
      <p v-for="line in news.groups" :key="line" class="sir-group">{{ line }}</p>
      <figcaption class="sir-note">{{ setting.baseline }} {{ setting.distance }}</figcaption>
    </figure>
  </div>
</template>

<script>
// include colours.js
// include plot.js

const FRAMES_TO_A_RECEIPT = 3;

module.exports = {
  data() {
    return { dark: false, held: null };
  },
  computed: {
    setting() {
      return JSON.parse(this.scene) || { series: [] };
    },
    news() {
      return JSON.parse(this.frame) || { first: 0, rows: [] };
    },
    last() {
      return Math.max(this.news.first + this.news.rows.length - 1, 0);
    },
    entries() {
      return legendOf(this.setting, { dark: this.dark });
    },
  },
  mounted() {
    watchCanvas(this.$refs.canvas, () => this.redraw());
    this.takeRows();
  },
  watch: {
    scene() {
      this.redraw();
    },
    frame() {
      this.takeRows();
    },
    answered() {
      if (!this.isDragging && this.answered >= this.ticket) this.held = null;
    },
  },
  methods: {
    // A receipt tells the server that the browser is there, and from which row on to send.
    takeRows() {
      const { run, serial, first, rows } = this.news;
      if (serial === undefined) return;
      if (run !== this.run) Object.assign(this, { run, kept: [], receipted: 0 });
      const hasGap = first > this.kept.length;
      if (!hasGap) this.kept = this.kept.slice(0, first).concat(rows);
      if (hasGap || serial - this.receipted >= FRAMES_TO_A_RECEIPT) {
        this.receipted = serial;
        this.tell({ name: "receipt", value: [run, serial, this.kept.length] });
      }
      this.redraw();
    },
    redraw() {
      if (!this.request) this.request = requestAnimationFrame(() => this.paint());
    },
    paint() {
      const canvas = this.$refs.canvas;
      this.request = null;
      if (!canvas || !canvas.clientWidth || !this.kept || !this.setting.people) return;
      const plot = new Plot(canvas, this.setting, this.news, this.kept);
      plot.draw();
      this.dark = plot.theme.dark;
      canvas.dataset.drawn = this.kept.length - 1;
    },
    scrub(event) {
      if (this.held === null) this.tell({ name: "hold" });
      this.held = Number(event.target.value);
      this.isDragging = true;
      if (!this.timer) this.timer = setTimeout(() => this.ask(), 40);
    },
    letGo() {
      this.isDragging = false;
      this.ask();
    },
    ask() {
      clearTimeout(this.timer);
      this.timer = null;
      this.ticket = Math.max(this.ticket || 0, this.answered) + 1;
      if (this.held !== null) this.tell({ name: "scrub", value: this.held, ticket: this.ticket });
    },
  },
};
</script>
