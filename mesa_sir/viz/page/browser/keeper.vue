<template>
  <span hidden></span>
</template>

<script>
// Tells the server that the page is up, keeps the address, and names the buttons that Mesa and
// Solara leave without a name.
const NAMES = { "▶": "Play", "❚❚": "Pause" };

module.exports = {
  mounted() {
    this.tell({ name: "ready" });
    this.writeAddress();
    this.findPage();
  },
  watch: {
    scene() {
      this.writeAddress();
    },
  },
  methods: {
    writeAddress() {
      const query = JSON.parse(this.scene);
      if (query !== null) history.replaceState(history.state, "", location.pathname + "?" + query);
    },
    findPage() {
      const page = this.$el.closest(".sir-page");
      const parts = page ? page.querySelectorAll(".sir-buttons, .sir-top") : [];
      if (parts.length < 2) return setTimeout(() => this.findPage(), 100);
      const observer = new MutationObserver(() => this.mend(page));
      const changes = { subtree: true, childList: true, characterData: true };
      parts.forEach((part) => observer.observe(part, changes));
      page.addEventListener("focusin", () => this.noteFocus(page));
      this.mend(page);
    },
    buttonsIn(page) {
      return [...page.querySelectorAll(".sir-buttons button")];
    },
    noteFocus(page) {
      this.focused = this.buttonsIn(page).indexOf(document.activeElement);
    },
    // Mesa's buttons are made anew whenever play stops by itself, and would lose the keyboard.
    mend(page) {
      const buttons = this.buttonsIn(page);
      for (const button of buttons) {
        const text = button.textContent.trim();
        button.setAttribute("aria-label", NAMES[text] || text);
      }
      const toggle = page.querySelector(".sir-top .v-btn");
      if (toggle) toggle.setAttribute("aria-label", "Light or dark theme");
      const lost = document.activeElement === document.body && buttons[this.focused];
      if (lost) lost.focus({ preventScroll: true });
    },
  },
};
</script>
