import type { Bytes } from '../../base/bytes.ts';
import type { Field } from '../entry.ts';
import { addField, defaultPriority } from './message.ts';

const header = /^(?:<(\d{1,3})>)?([A-Za-z]{3} [ \d]\d [ \d]\d:[ \d]\d:[ \d]\d )?/;
const tag = /^[ \t\r\n]*([^ \t\r\n]*):(?:[ \t\r\n]|$)/;

/**
 * The fields that journald makes of a datagram on /dev/log. It reads only the form that syslog(3) writes, which has
 * no host name, and keeps the whole datagram in SYSLOG_RAW if it is in any other.
 */
export function localMessageFields(datagram: Bytes): Field[] {
  const text = trim(datagram).split('\0', 1)[0]!;
  const [headerText, digits, timestamp] = header.exec(text)!;
  const priority = Number(digits ?? defaultPriority);
  const [tagText = '', word] = tag.exec(text.slice(headerText.length)) ?? [];
  const bracket = word?.endsWith(']') ? word.lastIndexOf('[') : -1;
  const fields: Field[] = [];
  addField(fields, 'PRIORITY', priority & 7);
  addField(fields, 'SYSLOG_FACILITY', priority >> 3 || undefined);
  addField(fields, 'SYSLOG_IDENTIFIER', bracket < 0 ? word : word!.slice(0, bracket));
  addField(fields, 'SYSLOG_PID', bracket < 0 ? undefined : word!.slice(bracket + 1, -1));
  addField(fields, 'SYSLOG_TIMESTAMP', timestamp);
  addField(fields, 'MESSAGE', text.slice(headerText.length + tagText.length));
  if (timestamp === undefined || text.length < datagram.length) addField(fields, 'SYSLOG_RAW', datagram);
  return fields;
}

/** String.trim would also take 0xA0, which ends many UTF-8 characters. */
function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (end > 0 && ' \t\r\n\0'.includes(text[end - 1]!)) end--;
  while (start < end && ' \t\r\n'.includes(text[start]!)) start++;
  return text.slice(start, end);
}
