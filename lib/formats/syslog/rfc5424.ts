import { maxEntryFields, maxFieldNameLength } from '../../base/limits.ts';
import type { Field } from '../entry.ts';
import { addField, type Parts } from './message.ts';
import { readTimestamp } from './timestamp.ts';

/** Further parameters are only in SYSLOG_STRUCTURED_DATA. This leaves room for the entry's other fields. */
const maxParameterFields = maxEntryFields / 2;

const byteOrderMark = '\xef\xbb\xbf';
const headerPattern = /^1 ([^ ]{1,64}) ([^ ]{1,255}) ([^ ]{1,255}) ([^ ]{1,255}) ([^ ]{1,255})(?: |$)/;
const elementStart = /\[([^ =\]"]{1,255})/y;
const parameter = / ([^ =\]"]{1,255})="([^"\\]*(?:\\[^][^"\\]*)*)"/y;

/** Reads `1 TIME HOST APP PID MSGID [DATA] TEXT`. Structured data that is missing or broken stays in the message. */
export function parseRfc5424(text: string, nowUs: number): Parts | undefined {
  const header = headerPattern.exec(text);
  if (!header) return undefined;
  const [timestamp, hostname, identifier, pid, messageId] = header.slice(1).map(unlessNil);
  const time = timestamp === undefined ? undefined : readTimestamp(timestamp, nowUs);
  if (time?.text !== timestamp) return undefined;
  const rest = text.slice(header[0].length);
  const data = readStructuredData(rest);
  const extraFields: Field[] = [];
  addField(extraFields, 'SYSLOG_MSGID', messageId);
  if (data) extraFields.push(...data.fields);
  const body = data ? rest.slice(data.length + 1) : rest;
  const message = body.startsWith(byteOrderMark) ? body.slice(byteOrderMark.length) : body;
  return { timestamp, sourceUs: time?.timeUs, hostname, identifier, pid, extraFields, message };
}

function unlessNil(word: string): string | undefined {
  return word === '-' ? undefined : word;
}

function readStructuredData(text: string): { fields: Field[]; length: number } | undefined {
  if (text === '-' || text.startsWith('- ')) return { fields: [], length: 1 };
  const fields: Field[] = [];
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (found) at = pattern.lastIndex;
    return found;
  };
  for (let element; (element = take(elementStart));) {
    for (let found; (found = take(parameter));) {
      if (fields.length === maxParameterFields) continue;
      addField(fields, parameterFieldName(element[1]!, found[1]!), found[2]!.replace(/\\(["\\\]])/g, '$1'));
    }
    if (text[at++] !== ']') return undefined;
  }
  if (at === 0 || (at < text.length && text[at] !== ' ')) return undefined;
  addField(fields, 'SYSLOG_STRUCTURED_DATA', text.slice(0, at));
  return { fields, length: at };
}

/** `[origin@32473 ip="…"]` gives SD_ORIGIN_IP. The prefix keeps a sender away from every other field. */
function parameterFieldName(elementId: string, parameterName: string): string {
  const name = `SD_${elementId.split('@', 1)[0]}_${parameterName}`;
  return name.replace(/\W/g, '_').toUpperCase().slice(0, maxFieldNameLength);
}
