// Text only ever enters the page as text nodes, so no name or unit can become markup.

export const find = (selector, within = document) => within.querySelector(selector);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const span = (className, ...children) => make("span", { className }, ...children);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Leaves alone the children that are as wanted, and so a selection or a click in progress. */
export function fill(node, children) {
  children.forEach((child, at) => {
    const old = node.children[at];
    if (!old) node.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (node.children.length > children.length) node.lastElementChild.remove();
}

/** Fills a <dl> from [term, ...description] rows. A row that is false is left out. */
export function fillFacts(list, rows) {
  const pair = ([term, ...description]) => [make("dt", {}, term), make("dd", {}, ...description)];
  fill(list, rows.filter(Boolean).flatMap(pair));
}

export function setShare(node, name, share) {
  node.style.setProperty(name, Math.min(Math.max(share, 0), 1).toFixed(3));
  return node;
}

/** A bar from its left end, or a centred one for a share from -1 to 1. */
export function setBar(bar, share) {
  bar.hidden = share === null;
  const ends = bar.matches(".centred") ? [0.5, 0.5 + share / 2] : [0, share];
  setShare(bar, "--from", Math.min(...ends));
  return setShare(bar, "--to", Math.max(...ends));
}

export const addressOf = (loop) => `#${new URLSearchParams({ loop })}`;
