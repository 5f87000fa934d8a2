<template>
  <v-text-field :label="label" v-model="draft" @blur="finished" @keyup.enter="finished" />
</template>

<script>
// What is being typed stays in the browser: a round trip during play would lose keys.
module.exports = {
  data() {
    return { draft: "" };
  },
  mounted() {
    this.draft = this.text;
  },
  watch: {
    text(value) {
      this.draft = value;
    },
  },
  methods: {
    finished() {
      if (this.draft !== this.text) this.enter(this.draft);
    },
  },
};
</script>
