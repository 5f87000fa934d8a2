<template>
  <v-text-field :label="label" v-model="draft" @input="typing = true" @blur="left" @keyup.enter="send" />
</template>

<script>
// From the first key until the box is left, its text belongs to the browser: during play the
// server's answers come late, and would overwrite newer keys.
module.exports = {
  data() {
    return { draft: "", sent: "", typing: false };
  },
  mounted() {
    this.follow();
  },
  watch: {
    text() {
      if (!this.typing) this.follow();
    },
  },
  methods: {
    follow() {
      this.draft = this.sent = this.text;
    },
    send() {
      if (this.draft === this.sent) return;
      this.sent = this.draft;
      this.enter(this.draft);
    },
    left() {
      this.typing = false;
      if (this.draft === this.sent) this.follow();
      else this.send();
    },
  },
};
</script>
