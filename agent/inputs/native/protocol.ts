import { type Bytes, bytesToBuffer, sliceBytes } from '../../../lib/base/bytes.ts';
import { maxEntryFields } from '../../../lib/base/limits.ts';
import { type Field, isFieldName, isTrustedName } from '../../../lib/formats/entry.ts';

const lengthBytes = 8;

/**
 * Reads the entries of a datagram in journald's native protocol. As in journald, a field with a bad or trusted name
 * is skipped, and one that is cut short ends the datagram. An entry in which no field is left comes out empty.
 */
export function* nativeEntries(datagram: Bytes): Generator<Field[]> {
  let fields: Field[] | undefined;
  for (let at = 0; at < datagram.length;) {
    if (datagram[at] === '\n') {
      if (fields) yield fields;
      fields = undefined;
      at++;
      continue;
    }
    fields ??= [];
    const found = readField(datagram, at);
    if (!found) break;
    const { name } = found.field;
    // One field past the limit is enough to have the entry refused.
    if (isFieldName(name) && !isTrustedName(name) && fields.length <= maxEntryFields) fields.push(found.field);
    at = found.end;
  }
  if (fields) yield fields;
}

/** `NAME=VALUE\n`, or `NAME\n`, a 64-bit length, the value and `\n`. */
function readField(datagram: Bytes, start: number): { field: Field; end: number } | undefined {
  const lineEnd = datagram.indexOf('\n', start);
  if (lineEnd < 0) return undefined;
  const line = sliceBytes(datagram, start, lineEnd);
  const equals = line.indexOf('=');
  const isComment = line.startsWith('#') || line.startsWith('.');
  if (equals >= 0 || isComment) {
    return { field: { name: line.slice(0, equals), value: sliceBytes(line, equals + 1) }, end: lineEnd + 1 };
  }
  const valueStart = lineEnd + 1 + lengthBytes;
  if (valueStart > datagram.length) return undefined;
  const valueEnd = valueStart + Number(bytesToBuffer(sliceBytes(datagram, lineEnd + 1, valueStart)).readBigUInt64LE());
  if (datagram[valueEnd] !== '\n') return undefined;
  return { field: { name: line, value: sliceBytes(datagram, valueStart, valueEnd) }, end: valueEnd + 1 };
}
