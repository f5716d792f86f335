export type Child = Node | string;

export function byId<Type extends HTMLElement = HTMLElement>(id: string): Type {
  return document.getElementById(id) as Type;
}

/** A string becomes a text node. Nothing on the page makes markup of one, and the content security policy forbids it. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(className: string, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  return Object.assign(element('button', className, ...children), { type: 'button', onclick: onClick });
}

/** Replaces the children. A button that had the focus passes it on to the new one with its `name`. */
export function refill(parent: HTMLElement, children: readonly Child[]): void {
  const focused = parent.querySelector<HTMLButtonElement>('button:focus')?.name;
  parent.replaceChildren(...children);
  if (focused) [...parent.querySelectorAll('button')].find(({ name }) => name === focused)?.focus();
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}
