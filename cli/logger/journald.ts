import { type Bytes, bytesToText, sliceBytes } from '../../lib/base/bytes.ts';
import { quote, WaxlogError } from '../../lib/base/error.ts';
import { maxEntryBytes } from '../../lib/base/limits.ts';
import { type Field, isFieldName, isTrustedName, textField } from '../../lib/formats/entry.ts';
import { warn } from '../frontend/messages.ts';
import { openFeed } from './agent-sink.ts';
import { echo } from './format.ts';
import type { Input } from './input.ts';
import type { Settings } from './settings.ts';

const byteOrderMark = /^\xef\xbb\xbf/;
const messagePrefix = 'MESSAGE=';

/** Logs one entry given as KEY=VALUE lines. Resolves to the exit status. */
export async function logEntry(input: Input, settings: Settings): Promise<number> {
  const lines = joinMessages(await readEntryLines(input));
  if (settings.echoes) await echo(lines);
  if (!settings.sends) return 0;
  const fields = entryFields(lines);
  const feed = await openFeed(settings, 'journal');
  feed.writer?.add(fields);
  await feed.close();
  return feed.writer ? 0 : 1;
}

/** The lines before the first blank one, without their trailing white space. */
async function readEntryLines(input: Input): Promise<Bytes[]> {
  const lines: Bytes[] = [];
  let unfinished = '';
  let bytes = 0;
  for await (const chunk of input) {
    const parts = (bytes === 0 ? chunk.replace(byteOrderMark, '') : chunk).split('\n');
    parts[0] = unfinished + parts[0];
    unfinished = parts.at(-1)!;
    for (let at = 0; at < parts.length - 1; at++) {
      const line = trimEnd(parts[at]!);
      if (line === '') return warnOfRest(parts.slice(at), lines);
      lines.push(line);
    }
    if ((bytes += chunk.length) > maxEntryBytes) {
      throw new WaxlogError(
        'limit',
        `the entry is over the limit of ${maxEntryBytes} bytes; log it without --journald`,
      );
    }
  }
  return [...lines, trimEnd(unfinished)].filter(Boolean);
}

function warnOfRest(rest: string[], lines: Bytes[]): Bytes[] {
  if (rest.some(trimEnd)) warn('logger', 'an empty line ends the entry; what follows it is not logged');
  return lines;
}

/** String.trimEnd would also take 0xa0, which ends many a UTF-8 character. */
function trimEnd(line: string): Bytes {
  let end = line.length;
  while (end > 0 && ' \t\v\f\r'.includes(line[end - 1]!)) end--;
  return line.slice(0, end) as Bytes;
}

/** Several MESSAGE lines make one message of several lines, in the place of the first. */
function joinMessages(lines: Bytes[]): Bytes[] {
  const isMessage = (line: Bytes): boolean => line.startsWith(messagePrefix);
  const texts = lines.filter(isMessage).map((line) => line.slice(messagePrefix.length));
  const first = lines.findIndex(isMessage);
  const joined = (messagePrefix + texts.join('\n')) as Bytes;
  return lines.flatMap((line, at) => (at === first ? joined : isMessage(line) ? [] : line));
}

function entryFields(lines: Bytes[]): Field[] {
  if (lines.length === 0) throw new WaxlogError('invalid', 'there is no entry to log; give KEY=VALUE lines');
  const fields = lines.map(parseField);
  const isKept = ({ name }: Field): boolean => isFieldName(name) && !isTrustedName(name);
  const dropped = fields.find((field) => !isKept(field));
  if (dropped) {
    const rule = "a field's name is A-Z, 0-9 and _, and starts with a letter";
    warn('logger', `${quote(bytesToText(dropped.name as Bytes))} and any other such field is left out: ${rule}`);
  }
  const hasTag = fields.some(({ name }) => name === 'SYSLOG_IDENTIFIER');
  return [...fields.filter(isKept), ...(hasTag ? [] : [textField('SYSLOG_IDENTIFIER', 'logger')])];
}

function parseField(line: Bytes): Field {
  const equals = line.indexOf('=');
  if (equals > 0) return { name: line.slice(0, equals), value: sliceBytes(line, equals + 1) };
  throw new WaxlogError('invalid', `${quote(bytesToText(line))} is not KEY=VALUE, so the entry was not logged`);
}
