<template>
  <div class="sir-explanation">
    <p class="sir-sentence sir-this-run">{{ news.run }}</p>
    <p class="sir-sentence">{{ answer.baseline }}</p>
    <template v-if="answer.sentence">
      <p class="sir-sentence sir-mean">{{ answer.sentence }}</p>
      <img :src="answer.picture" :alt="answer.sentence" />
      <table class="sir-table">
        <tr v-for="(row, place) in answer.causes" :key="place">
          <component :is="place ? 'td' : 'th'" v-for="(cell, i) in row" :key="i">{{ cell }}</component>
        </tr>
      </table>
      <p v-for="note in answer.notes" :key="note" class="sir-note">{{ note }}</p>
    </template>
    <template v-if="answer.advice">
      <p class="sir-sentence sir-advice">{{ answer.advice }}</p>
      <table class="sir-remedies">
        <tr v-for="(row, place) in answer.remedies" :key="place">
          <component :is="place ? 'td' : 'th'" v-for="(cell, i) in row" :key="i">{{ cell }}</component>
        </tr>
      </table>
    </template>
    <p v-if="news.error" class="sir-problem" role="alert">The explanation has stopped: {{ news.error }}.</p>
    <label v-if="news.progress" class="sir-progress">
      <span>{{ news.progress.label }}</span>
      <progress v-if="'share' in news.progress" key="known" :value="news.progress.share"></progress>
      <progress v-else key="unknown"></progress>
    </label>
  </div>
</template>

<script>
module.exports = {
  computed: {
    answer() {
      return JSON.parse(this.scene) || {};
    },
    news() {
      return JSON.parse(this.frame) || {};
    },
  },
};
</script>
