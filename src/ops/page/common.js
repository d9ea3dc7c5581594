const PATIENCE_MS = 3000;

export const byId = (id) => document.getElementById(id);

/** Strings among the children become text, never markup. */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

/** Leaves alone what has not changed, so that a selection or a scrolled list survives. */
export function show(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => {
    const before = old[index];
    if (!before) {
      parent.append(child);
    } else if (before.isEqualNode(child)) {
      return;
    } else if (child.hasChildNodes() && before.cloneNode().isEqualNode(child.cloneNode())) {
      show(before, [...child.childNodes]);
    } else {
      before.replaceWith(child);
    }
  });
  old.slice(children.length).forEach((extra) => extra.remove());
}

export async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path} gives ${response.status}`);
  return path.startsWith("api/") ? response.json() : response.text();
}

export const words = (identifier) => identifier.replaceAll("_", " ");
export const count = (number) => number.toLocaleString("en");
export const tone = (isGood) => (isGood ? "good" : "bad");
