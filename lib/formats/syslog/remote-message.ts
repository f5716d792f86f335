import type { Bytes } from '../../base/bytes.ts';
import { type Entry, type Field, textField } from '../entry.ts';
import { addField, defaultPriority, type Parts } from './message.ts';
import { parseRfc3164 } from './rfc3164.ts';
import { parseRfc5424 } from './rfc5424.ts';

/** `local7.debug`. */
const maxPriority = 191;

/** The machine at the other end. */
export interface Peer {
  readonly address: string;
  /** The common name in its verified certificate. */
  readonly name?: string;
}

/**
 * Makes an entry of any bytes from the network. It is filed under the time of receipt, since devices' clocks are
 * often wrong, and has no monotonic time, since the sender's boot is unknown.
 */
export function remoteEntry(received: Bytes, peer: Peer, nowUs: number, truncatedBytes = 0): Entry {
  const { priority, parts } = parse(withoutTerminator(received), nowUs);
  // A socket on [::] shows IPv4 peers in this form.
  const address = peer.address.replace(/^::ffff:(?=\d+\.)/, '');
  const fields: Field[] = [];
  addField(fields, '_TRANSPORT', 'syslog');
  addField(fields, '_PEER_ADDRESS', address);
  if (peer.name !== undefined) fields.push(textField('_PEER_NAME', peer.name));
  addField(fields, '_HOSTNAME', parts.hostname ?? address);
  addField(fields, 'PRIORITY', priority & 7);
  addField(fields, 'SYSLOG_FACILITY', priority >> 3);
  addField(fields, 'SYSLOG_IDENTIFIER', parts.identifier);
  addField(fields, 'SYSLOG_PID', parts.pid);
  addField(fields, 'SYSLOG_TIMESTAMP', parts.timestamp);
  if (parts.extraFields) fields.push(...parts.extraFields);
  addField(fields, 'MESSAGE', parts.message);
  addField(fields, '_SOURCE_REALTIME_TIMESTAMP', parts.sourceUs);
  addField(fields, '_TRUNCATED_BYTES', truncatedBytes || undefined);
  return { realtimeUs: nowUs, monotonicUs: 0, fields };
}

function parse(text: string, nowUs: number): { priority: number; parts: Parts } {
  const found = /^<(\d{1,3})>/.exec(text);
  if (found && Number(found[1]) <= maxPriority) {
    const rest = text.slice(found[0].length);
    return { priority: Number(found[1]), parts: parseRfc5424(rest, nowUs) ?? parseRfc3164(rest, nowUs) };
  }
  // With neither a priority nor a time, nothing says that the line is syslog.
  const parts = parseRfc3164(text, nowUs);
  return { priority: defaultPriority, parts: parts.timestamp === undefined ? { message: text } : parts };
}

/** Senders end a message with LF, CRLF or NUL even where the framing needs none. */
function withoutTerminator(text: string): string {
  return text.slice(0, text.length - /(?:\r?\n)?\0?$/.exec(text.slice(-3))![0].length);
}
