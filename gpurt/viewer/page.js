// The server holds all the state. This page sends it changes, and shows what comes back.
// Whatever comes from the scene goes into the page as textContent, never as markup.

const $ = (id) => document.getElementById(id);
const canvas = $("picture");
const DEGREES_ACROSS = 180;
const ACTIVITIES = {
  compiling: ["Compiling kernels", "Compiling kernels. This takes a while, and later runs reuse them."],
  loading: ["Loading the scene", null],
};
let latest = null;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text; // Rewriting it would drop a selection.
}

let toastTimer;
function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 2500);
}

async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, body && post);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const reporting = (action) => (event) => action(event).catch((error) => toast(error.message));

// One change is on its way at a time. Those made meanwhile add up, so a slow link never falls behind.
let waiting = null;
let isSending = false;
async function change(name, value) {
  waiting ??= {};
  const before = waiting[name];
  if (name === "zoom") value += before ?? 0;
  if (Array.isArray(before)) value = value.map((part, axis) => part + before[axis]);
  waiting[name] = value;
  if (isSending) return;
  isSending = true;
  while (waiting) {
    const request = waiting;
    waiting = null;
    await ask("change", request).catch((error) => toast(error.message));
  }
  isSending = false;
}

function showPick(found, x, y) {
  const short = (number) => String(Number(number.toPrecision(5)));
  const rows = found ? { Pixel: found.pixel.join(", "), Object: found.object ?? "nothing" } : {};
  if (found?.object != null) {
    rows["Object, face id"] = `${found.object_id}, ${found.face_id}`;
    rows.Material = found.material;
    rows.Depth = short(found.depth);
    const digits = Math.min(Math.max(3 - Math.floor(Math.log10(found.depth)), 0), 15); // Finer than a pixel.
    rows.Point = found.position.map((number) => number.toFixed(digits)).join(", ");
  }
  $("picked").replaceChildren(...Object.entries(rows).flatMap(([key, text]) => [element("dt", key), element("dd", text)]));
  $("unpicked").hidden = Boolean(found);
  if (found && innerWidth > 640) $("picked").scrollIntoView({ block: "nearest" });
  $("marker").hidden = !found;
  Object.assign($("marker").style, { left: `${100 * x}%`, top: `${100 * y}%` });
}

function showControls(state) {
  for (const [id, names] of [["pass", state.passes], ["integrator", state.integrators]]) {
    if (!$(id).length) $(id).append(...names.map((name) => element("option", name)));
  }
  for (const id of ["pass", "integrator", "exposure"]) {
    if (state[id] !== latest?.[id] && !$(id).matches(":active")) $(id).value = state[id];
  }
  $("exposure").disabled = state.pass !== "color";
  setText("stops", `${state.exposure > 0 ? "+" : ""}${state.exposure.toFixed(1)} stops`);
}

function showStatus(state) {
  const picture = state.picture;
  const isCurrent = picture?.view === state.view;
  const [activity, notice] = ACTIVITIES[state.activity] ?? [];
  let status = state.error ? "Stopped by an error" : "Starting";
  if (isCurrent && picture.coarse) status = "Preview";
  else if (isCurrent) status = picture.done ? `${picture.spp} spp, done` : `${picture.spp} of ${picture.goal} spp`;
  setText("status", activity ?? status);
  setText("busy", notice ?? "");
  $("busy").hidden = !notice;
  $("progress").value = isCurrent && !picture.coarse ? picture.spp / picture.goal : 0;
}

function show(state, bitmap) {
  const picture = state.picture;
  document.title = `${state.name} - gpurt`;
  setText("name", state.name);
  setText("camera", state.camera);
  setText("error", state.error ?? "");
  $("error").hidden = !state.error;
  if (String(state.notes) !== String(latest?.notes)) {
    $("notes").replaceChildren(...state.notes.map((note) => element("li", note)));
  }
  $("frame").style.setProperty("--aspect", state.size[0] / state.size[1]);
  showControls(state);
  showStatus(state);
  if (state.camera !== latest?.camera) showPick(null);
  latest = state;
  if (!bitmap) return;
  Object.assign(canvas, { width: bitmap.width, height: bitmap.height });
  canvas.getContext("2d").drawImage(bitmap, 0, 0);
  bitmap.close();
  const isCurrent = picture.view === state.view;
  setText("speed", `${state.backend}, ${Number((picture.rays_per_second / 1e6).toPrecision(3))} Mrays/s`);
  Object.assign(canvas.dataset, { view: picture.view, spp: picture.spp, done: picture.done && isCurrent });
}

async function follow() {
  for (let seen = null; ; ) {
    try {
      const bytes = new Uint8Array(await (await ask(seen ? `news?seen=${seen}` : "news")).arrayBuffer());
      const end = bytes.indexOf(10);
      const state = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
      const image = bytes.subarray(end + 1);
      show(state, image.length ? await createImageBitmap(new Blob([image])) : null);
      seen = state.serial;
    } catch {
      setText("status", "No connection; trying again");
      $("busy").hidden = true;
      seen = null;
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}

let drag = null;
canvas.onpointerdown = (event) => {
  if (!event.isPrimary) return;
  canvas.setPointerCapture(event.pointerId);
  drag = { x: event.clientX, y: event.clientY, pans: event.button !== 0 || event.shiftKey, hasMoved: false };
};
canvas.onpointermove = (event) => {
  if (!drag || !event.isPrimary) return;
  const [right, down] = [event.clientX - drag.x, event.clientY - drag.y];
  if (!drag.hasMoved && Math.hypot(right, down) < 4) return;
  Object.assign(drag, { x: event.clientX, y: event.clientY, hasMoved: true });
  const { width, height } = canvas.getBoundingClientRect();
  if (drag.pans) change("pan", [right / width, down / height]);
  else change("orbit", [(DEGREES_ACROSS * right) / width, (DEGREES_ACROSS * down) / width]);
};
canvas.onpointercancel = () => (drag = null);
canvas.onpointerup = reporting(async (event) => {
  const isClick = drag && !drag.hasMoved && !drag.pans;
  drag = null;
  if (!isClick) return;
  const box = canvas.getBoundingClientRect();
  const [x, y] = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  showPick(await (await ask("pick", { x, y })).json(), x, y);
});
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    change("zoom", -event.deltaY / (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 600 : 18));
  },
  { passive: false },
);

for (const id of ["pass", "integrator"]) $(id).onchange = () => change(id, $(id).value);
$("exposure").oninput = () => change("exposure", $("exposure").valueAsNumber);
$("reset").onclick = () => change("reset", true);
$("copy").onclick = reporting(async () => {
  await navigator.clipboard.writeText($("camera").textContent);
  toast("Copied. Paste it into the scene file.");
});
for (const suffix of ["png", "exr"]) {
  $(suffix).onclick = reporting(async () => {
    const href = URL.createObjectURL(await (await ask(`picture.${suffix}`)).blob());
    const name = latest.name.replace(/(\.[^.]+)?(\.gz)?$/, "") + (latest.pass === "color" ? "" : `.${latest.pass}`);
    Object.assign(document.createElement("a"), { href, download: `${name}.${suffix}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

follow();
