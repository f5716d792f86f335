import { type Field, textField } from './entry.ts';

/** What waxlog says in the journal about itself. The ids are MESSAGE_ID values and never change. */
export const events = {
  /** Entries were lost. WAXLOG_REASON says how, and WAXLOG_LOST how many, where that is known. */
  gap: { id: '7c1f0a6d53b94e0c9a41d2e8b6f30571', priority: 3 },
  /** An agent saw the seal chain go back or fork. */
  witnessAlarm: { id: 'e4b8c2917a0d4f36b5c3a9e17d628f40', priority: 1 },
  /** The collector lacks the private key for its next seal. */
  sealKeyMissing: { id: '3a95d7e0c8164b2fa07e6b41f9c2d853', priority: 1 },
  /** An admin changed something, or a machine enrolled. */
  action: { id: 'c306b40f4ca6ed589d8768d87722c582', priority: 5 },
  /** The collector turned a call or a connection away. */
  refusal: { id: '07eb3c7ccc294a1ee48099e570ae45a7', priority: 4 },
  /** WAXLOG_SUPPRESSED counts the actions or refusals that have no entry of their own. */
  suppressed: { id: 'd4c0bd88a279b00bb77cc3e11a311095', priority: 4 },
  /** The collector has not heard from the agent WAXLOG_MEMBER for two minutes. */
  agentSilent: { id: '3cc358f5c5b7d15c53f294463d5946bb', priority: 4 },
  agentBack: { id: 'e4dcb918de9527fe4ad9520fe0fc3fee', priority: 5 },
} as const;

export type EventName = keyof typeof events;

/** `details` become fields. `_TRANSPORT=driver` shows that waxlog wrote the entry, since no local writer can set it. */
export function eventFields(name: EventName, message: string, details: Record<string, string | number> = {}): Field[] {
  return Object.entries({
    _TRANSPORT: 'driver',
    PRIORITY: events[name].priority,
    SYSLOG_FACILITY: 3,
    SYSLOG_IDENTIFIER: 'waxlog',
    MESSAGE_ID: events[name].id,
    MESSAGE: message,
    ...details,
  }).map(([fieldName, value]) => textField(fieldName, value));
}

/** `sender` is for the collector, to say whose entries they were. */
export function gapFields(reason: string, entryCount?: number, sender?: string): Field[] {
  const subject =
    entryCount === undefined ? 'Entries were' : entryCount === 1 ? '1 entry was' : `${entryCount} entries were`;
  const count: Record<string, number> = entryCount === undefined ? {} : { WAXLOG_LOST: entryCount };
  const whose: Record<string, string> = sender === undefined ? {} : { WAXLOG_SENDER: sender };
  return eventFields('gap', `${subject} lost: ${reason}`, { WAXLOG_REASON: reason, ...count, ...whose });
}

/** No certificate can have this name, because names have no colon. */
export const collectorName = 'waxlog:collector';
