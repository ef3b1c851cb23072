// The layer field: a combobox that finds a layer by any part of its name or title.

import { find, make, say } from './dom.js';
import { count, counted } from './format.js';

/** @typedef {import('./api.js').Layer} Layer */

// Thousands of rows would slow every keystroke, and nobody scrolls through them.
const MAX_LISTED = 400;

const field = find('#layer', HTMLInputElement);
const popup = find('#matches');
const listbox = find('#layers');

/** @type {{layer: Layer, text: string}[]} */
let entries = [];
/** @type {Layer[]} */
let listed = [];
let chosen = '';
let typed = '';
let active = 0;
/** @type {(name: string) => void} */
let pick = () => {};

/** Compares names as people do: layer2 comes before layer10, and case does not count. */
export const naturally = new Intl.Collator('en', { numeric: true }).compare;

/**
 * Drops case and accents.
 * @param {string} text
 */
const fold = (text) => text.normalize('NFKD').replace(/[\u0300-\u036f]/g, '').toUpperCase();

/** @param {(name: string) => void} listener */
export function onLayerPicked(listener) {
  pick = listener;
}

/** @param {Layer[]} layers in the order to list them in */
export function offerLayers(layers) {
  entries = layers.map((layer) => ({ layer, text: fold(`${layer.name} ${layer.title}`) }));
  if (!popup.hidden) open(listed[active]?.name);
}

/** @param {string} name */
export function showChosen(name) {
  chosen = name;
  if (popup.hidden) field.value = name;
}

/** @param {string} [name] of the layer that Enter would pick; by default the first */
function open(name) {
  const words = fold(typed).split(/\s+/);
  const found = entries.filter(({ text }) => words.every((word) => text.includes(word))).map(({ layer }) => layer);
  // A layer's whole name may be part of hundreds of others.
  const exact = found.findIndex((layer) => layer.name === typed.trim());
  if (exact > 0) found.unshift(...found.splice(exact, 1));
  listed = found.slice(0, MAX_LISTED);
  listbox.replaceChildren(...listed.map(optionFor));
  let summary = counted(found.length, 'layer');
  if (found.length > listed.length) summary = `The first ${count(listed.length)} of ${summary}. Type to find the others.`;
  say(find('#match-count'), found.length > 0 ? summary : 'No layer matches.');
  popup.hidden = false;
  field.setAttribute('aria-expanded', 'true');
  activate(listed.findIndex((layer) => layer.name === name));
}

/**
 * @param {Layer} layer
 * @param {number} position
 */
function optionFor({ name, title }, position) {
  const option = make('li', { id: `match-${position}`, role: 'option' }, make('span', {}, name));
  if (title && title !== name) option.append(make('span', { class: 'quiet' }, title));
  option.addEventListener('click', () => accept(name));
  return option;
}

/** @param {number} position */
function activate(position) {
  listbox.children[active]?.removeAttribute('aria-selected');
  active = Math.max(Math.min(position, listed.length - 1), 0);
  const option = listbox.children[active];
  option?.setAttribute('aria-selected', 'true');
  option?.scrollIntoView({ block: 'nearest' });
  field.setAttribute('aria-activedescendant', option?.id ?? '');
}

function close() {
  popup.hidden = true;
  field.setAttribute('aria-expanded', 'false');
  field.removeAttribute('aria-activedescendant');
  [field.value, typed] = [chosen, ''];
  if (document.activeElement === field) field.select(); // so that typing starts a new search
}

/** @param {string} name */
function accept(name) {
  chosen = name;
  close();
  pick(name);
}

field.addEventListener('focus', () => field.select());
field.addEventListener('click', () => {
  if (!popup.hidden) return;
  field.select();
  open(chosen);
});
field.addEventListener('input', () => {
  typed = field.value;
  open();
});
field.addEventListener('keydown', (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10 }[event.key];
  if (event.isComposing) return;
  if (step) event.preventDefault();
  if (popup.hidden) {
    if (step) open(chosen);
  } else if (step) {
    activate(active + step);
  } else if (event.key === 'Enter' && listed[active]) {
    accept(listed[active].name);
  } else if (event.key === 'Escape') {
    close();
  }
});
field.addEventListener('blur', close);
popup.addEventListener('mousedown', (event) => event.preventDefault()); // or the field would lose the focus, and close it
