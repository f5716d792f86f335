import { hostname } from 'node:os';
import { type Bytes, bytesFromText, bytesToBuffer } from '../../lib/base/bytes.ts';
import { writeAll } from '../frontend/stdio.ts';
import type { Message } from './messages.ts';
import type { Settings } from './settings.ts';
import { bsdTime } from './time.ts';

/** A message as it goes on the wire, but for the newline that a stream may need. */
export type Formatter = (message: Message) => Bytes;

export async function loadFormatter(settings: Settings): Promise<Formatter> {
  const header =
    settings.format === 'rfc5424' ? await (await import('./rfc5424.ts')).loadHeader(settings) : bsdHeader(settings);
  return ({ priority, text }) => {
    const whole = `<${priority}>${header()}${text}`;
    return (settings.countsOctets ? `${whole.length} ${whole}` : whole) as Bytes;
  };
}

function bsdHeader(settings: Settings): () => string {
  const host = settings.format === 'rfc3164' ? `${bytesFromText(hostname().split('.')[0]!)} ` : '';
  // For RFC 3164 util-linux's logger keeps this much of a tag.
  const tag = settings.format === 'rfc3164' ? settings.tag.slice(0, 200) : settings.tag;
  return () => `${bsdTime()} ${host}${tagWithId(tag, settings.id)}: `;
}

export function tagWithId(tag: string, id: number | undefined): string {
  return id === undefined ? tag : `${tag}[${id}]`;
}

/** For -s. A standard error that fails does not stop the logging. */
export async function echo(lines: readonly string[]): Promise<void> {
  await writeAll(2, bytesToBuffer(lines.map((line) => `${line}\n`).join('') as Bytes)).catch(() => undefined);
}
