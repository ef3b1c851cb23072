// Marking a box's two corners on the map: by a drag, by two clicks, or by keyboard.

import { find, say } from './dom.js';
import { L } from './leaflet.js';
import { map } from './map.js';

const STEP = 32;
const LEAST_DRAG = 6;
/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP] };

const button = find('#draw');
const hint = find('#hint');
const surface = map.getContainer();

/** @type {{change: (bounds: import('leaflet').LatLngBounds) => void, cancel: () => void, anchor?: import('leaflet').LatLng} | undefined} */
let drawing;

/**
 * @param {(bounds: import('leaflet').LatLngBounds) => void} change is called as the box grows
 * @param {() => void} cancel
 */
export function toggleDrawing(change, cancel) {
  if (drawing) {
    cancelDrawing();
    return;
  }
  setDrawing({ change, cancel });
  say(hint, surface.matches(':focus-visible') ? 'Move the map with the arrow keys, and press Enter at one corner.' : 'Drag across the area.');
  surface.scrollIntoView({ block: 'nearest' });
}

function cancelDrawing() {
  if (!drawing) return;
  drawing.cancel();
  setDrawing(undefined);
}

/** @param {typeof drawing} next */
function setDrawing(next) {
  drawing = next;
  button.setAttribute('aria-pressed', `${Boolean(next)}`);
  surface.classList.toggle('drawing', Boolean(next));
  say(hint, '');
  for (const gesture of [map.dragging, map.doubleClickZoom]) gesture[next ? 'disable' : 'enable']();
  (next ? surface : button).focus();
}

/** @param {import('leaflet').LatLng} place */
function stretchTo(place) {
  if (drawing?.anchor) drawing.change(L.latLngBounds(drawing.anchor, place));
}

/**
 * Ends the box at a place, unless that is still its first corner.
 * @param {import('leaflet').LatLng} place
 * @param {string} prompt
 */
function endAt(place, prompt) {
  if (!drawing?.anchor) return;
  stretchTo(place);
  if (map.project(drawing.anchor).distanceTo(map.project(place)) >= LEAST_DRAG) setDrawing(undefined);
  else say(hint, prompt);
}

/** @param {PointerEvent} event */
const onSurface = (event) => event.isPrimary && !(event.target instanceof Element && event.target.closest('.leaflet-control'));

surface.addEventListener('pointerdown', (event) => {
  if (!drawing || !onSurface(event)) return;
  event.preventDefault();
  surface.setPointerCapture(event.pointerId);
  drawing.anchor ??= map.mouseEventToLatLng(event);
});
surface.addEventListener('pointermove', (event) => onSurface(event) && stretchTo(map.mouseEventToLatLng(event)));
surface.addEventListener('pointerup', (event) => onSurface(event) && endAt(map.mouseEventToLatLng(event), 'Now choose the opposite corner.'));
surface.addEventListener('keydown', (event) => {
  const step = ARROWS[event.key];
  if (!drawing || event.target !== surface || (!step && event.key !== 'Enter')) return;
  event.preventDefault();
  event.stopPropagation(); // Leaflet's own steps are too long to aim with
  if (step) {
    stretchTo(map.panBy(step, { animate: false }).getCenter());
  } else {
    drawing.anchor ??= map.getCenter();
    endAt(map.getCenter(), 'Move to the opposite corner and press Enter. Escape cancels.');
  }
});
document.addEventListener('keydown', ({ key }) => key === 'Escape' && cancelDrawing());
map.on('layershown', cancelDrawing);
