import { type Calls, proofHeader } from '../api.ts';

export const proofKey = 'proof';

/** Fires `loggedout` when the collector does not know this browser. */
export const session = new EventTarget();

/** The collector did not answer, or cannot now. A later try may work. */
export class Outage extends Error {}

export async function call<Name extends keyof Calls>(
  name: Name,
  request: Calls[Name][0],
  signal?: AbortSignal,
): Promise<Calls[Name][1]> {
  const proof = localStorage.getItem(proofKey);
  const headers = { 'Content-Type': 'application/json', [proofHeader]: proof ?? '' };
  const unanswered = (): never => {
    throw new Outage('the collector does not answer');
  };
  const body = JSON.stringify(request);
  const response = await fetch(`/api/${name}`, { method: 'POST', headers, body, signal }).catch(unanswered);
  const text = await response.text().catch(unanswered);
  signal?.throwIfAborted();
  if (response.ok) return JSON.parse(text) as Calls[Name][1];
  // Another tab may have logged in anew meanwhile.
  if (response.status === 401 && proof !== localStorage.getItem(proofKey)) return call(name, request, signal);
  if (response.status === 401 && name !== 'login') session.dispatchEvent(new Event('loggedout'));
  throw response.status === 429 || response.status >= 502 ? new Outage(text) : new Error(text);
}

/** An error's message as a sentence, without the command line's pointer to --help. */
export function sentenceOf(error: unknown): string {
  const message = (error instanceof Error ? error.message : String(error)).replace('; see --help', '');
  return `${message.charAt(0).toUpperCase()}${message.slice(1)}.`;
}

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** A tab that nobody sees asks the collector for nothing. */
export async function untilVisible(): Promise<void> {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
  }
}
