<template>
  <div class="sir-controls">
    <component :is="section.title ? 'details' : 'div'" v-for="(section, place) in sections" :key="place">
      <summary v-if="section.title">{{ section.title }}</summary>
      <div class="sir-section">
        <div v-for="each in section.controls" :key="each.name" :data-name="each.name"
          :class="['sir-' + each.kind, { 'sir-refused': each.refused }]">
          <label v-if="each.kind === 'text'">
            <span>{{ each.label }}</span>
            <input type="text" :value="shown(each)" :placeholder="each.hint" autocomplete="off" :aria-invalid="each.refused"
              @input="draft(each, $event.target.value)" @change="send(each, $event.target.value)"
              @blur="leave(each)" />
          </label>
          <label v-else-if="each.kind === 'dial'">
            <span>{{ each.label }}: <b>{{ rounded(each) }}</b><b
              v-if="each.hint">, {{ each.hint }}</b></span>
            <input type="range" :min="each.min || 0" :max="'max' in each ? each.max : 1" :step="each.step || 0.001"
              :aria-label="each.label" :aria-invalid="each.refused" :value="shown(each)"
              @input="draft(each, $event.target.value)" @change="sendSoon(each, $event.target.value)" />
          </label>
          <label v-else-if="each.kind === 'select'">
            <span>{{ each.label }}</span>
            <select :aria-label="each.label" :aria-invalid="each.refused" :value="shown(each)"
              @change="send(each, $event.target.value)">
              <option v-for="option in each.options" :key="option[0]" :value="option[0]"
                :selected="option[0] === shown(each)">{{ option[1] }}</option>
            </select>
          </label>
          <div v-else-if="each.kind === 'radio'" role="group" :aria-label="each.label">
            <button v-for="option in each.options" :key="option[0]" type="button"
              :aria-pressed="String(option[0] === shown(each))" @click="send(each, option[0])">{{ option[1] }}</button>
          </div>
          <label v-else-if="each.kind === 'check'">
            <input type="checkbox" :checked="shown(each)" @change="send(each, $event.target.checked)" />
            <span>{{ each.label }}</span>
          </label>
          <button v-else-if="each.kind === 'button'" type="button" :disabled="each.disabled"
            @click="send(each, null)">{{ each.label }}</button>
          <label v-else-if="each.kind === 'file'">
            <span>{{ each.label }}</span>
            <input type="file" accept=".toml,.txt" @change="upload(each, $event.target)" />
          </label>
          <ul v-else-if="each.kind === 'rules'">
            <li v-for="(line, i) in each.label.split('\n')" :key="i">{{ line }}</li>
          </ul>
          <p v-else :role="each.kind === 'note' ? null : each.kind">{{ each.label }}</p>
        </div>
      </div>
    </component>
  </div>
</template>

<script>
// A control that is in use shows the user's own value, its draft, until the server has answered
// the last change to it. So a late answer never overwrites a newer key.
const UNSENT = Infinity;
const KEYS_PAUSE = 200; // milliseconds for which a dial waits for another key

module.exports = {
  data() {
    return { drafts: {} };
  },
  computed: {
    sections() {
      return JSON.parse(this.scene) || [];
    },
  },
  watch: {
    answered() {
      this.keepDrafts((draft) => draft.ticket > this.answered);
    },
  },
  methods: {
    shown(control) {
      return (this.drafts[control.name] || control).value;
    },
    // A user's own slider has steps of its own, and every digit of those counts.
    rounded(control) {
      return Number(Number(this.shown(control)).toPrecision(control.step ? 12 : 3));
    },
    keepDrafts(isKept) {
      this.drafts = Object.fromEntries(Object.entries(this.drafts).filter(([, draft]) => isKept(draft)));
    },
    draft(control, value, ticket = UNSENT) {
      this.drafts = { ...this.drafts, [control.name]: { value, ticket } };
    },
    leave(control) {
      const own = this.drafts[control.name];
      if (own && own.ticket === UNSENT) this.keepDrafts((draft) => draft !== own);
    },
    send(control, value) {
      this.ticket = Math.max(this.ticket || 0, this.answered) + 1;
      this.draft(control, value, this.ticket);
      this.tell({ name: control.name, value, ticket: this.ticket });
    },
    sendSoon(control, value) {
      this.timers = this.timers || {};
      clearTimeout(this.timers[control.name]);
      this.timers[control.name] = setTimeout(() => this.send(control, value), KEYS_PAUSE);
    },
    // One byte past the limit is enough for the server to refuse a file.
    upload(control, input) {
      const [file, reader] = [input.files[0], new FileReader()];
      if (!file) return;
      reader.onload = () => {
        input.value = "";
        this.send(control, [file.name, reader.result.split(",")[1] || ""]);
      };
      reader.readAsDataURL(file.slice(0, control.largest + 1));
    },
    jupyter_save(name, text) {
      const href = URL.createObjectURL(new Blob([text]));
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 10000);
    },
  },
};
</script>
