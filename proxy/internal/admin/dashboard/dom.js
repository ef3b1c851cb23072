// Helpers for building the page. Text only ever enters it as text nodes.

/** @typedef {'hit' | 'prefetched' | 'miss' | 'late' | 'bad' | 'idle'} Tone */

/**
 * @template {Element} [T=HTMLElement]
 * @param {string} selector
 * @param {new () => T} [type]
 * @returns {T}
 */
export function find(selector, type) {
  const found = document.querySelector(selector);
  if (!found || (type && !(found instanceof type))) throw new Error(`the page has no ${selector}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {...(Node | string)} children
 */
export function make(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/**
 * Sets text, leaving it alone if it is the same, so that a screen reader does not repeat it.
 * @param {HTMLElement} element
 * @param {string} text
 * @param {Tone} [tone]
 */
export function say(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.dataset.tone = tone;
}

/**
 * @param {Element} element
 * @param {string} value
 * @param {string} caption
 */
export function showFigure(element, value, caption) {
  element.replaceChildren(value, ' ', make('span', { class: 'quiet' }, caption));
}

/**
 * @param {Tone} tone
 * @param {string} label
 * @param {string} value
 */
export function legendItem(tone, label, value) {
  return make('li', { 'data-tone': tone }, `${label} `, make('b', {}, value));
}

/**
 * @param {Tone} tone
 * @param {number} share of the bar's width, from 0 to 1
 */
export function barPart(tone, share) {
  const part = make('span', { 'data-tone': tone });
  part.style.width = `${100 * Math.min(share || 0, 1)}%`;
  return part;
}

/**
 * Sets what is between backticks as code.
 * @param {string} text
 */
export function withCode(text) {
  return text.split('`').map((part, i) => (i % 2 ? make('code', {}, part) : part));
}

/**
 * Opens a dialog and waits for it to close.
 * @param {HTMLDialogElement} dialog
 * @returns {Promise<string>} the value of the button that closed it
 */
export function ask(dialog) {
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener('close', () => resolve(dialog.returnValue), { once: true }));
}
