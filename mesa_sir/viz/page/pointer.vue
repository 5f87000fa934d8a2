<template>
  <img :src="src" :alt="alt" draggable="false" @mousemove="moved" @click="moved"
       style="display: block; width: 100%; max-height: 62vh; object-fit: contain; cursor: crosshair" />
</template>

<script>
module.exports = {
  methods: {
    // Sends the position as shares of the picture, twenty times a second at most.
    moved(event) {
      const image = event.target, box = image.getBoundingClientRect();
      const scale = Math.min(box.width / image.naturalWidth, box.height / image.naturalHeight);
      this.latest = [
        0.5 + (event.clientX - box.left - box.width / 2) / (image.naturalWidth * scale),
        0.5 + (event.clientY - box.top - box.height / 2) / (image.naturalHeight * scale),
      ];
      this.timer = this.timer || setTimeout(() => { this.timer = null; this.point(this.latest); }, 50);
    },
  },
};
</script>
