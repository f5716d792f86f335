import { bytesFromText, bytesToText } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { within } from '../../lib/base/waiting.ts';

/** Longer than this, a key press feels like a hang. */
const maxWaitMs = 1500;
/** Past this, none is offered: from a partial list the shell would insert a wrong common prefix. */
const maxValues = 5000;
const maxValueBytes = 256;
/** Controls, invisible and reordering characters, and what was not UTF-8. */
const unsafeCharacter = /[\p{C}\p{Zl}\p{Zp}\ufffd]/u;

/** A field's values that begin with `start`, or else the names of all fields. None after any failure. */
export function lookUpValues(field: string | undefined, start: string): Promise<string[]> {
  return within(maxWaitMs, list(field, start), () => new WaxlogError('unavailable', 'too slow')).catch(() => []);
}

async function list(field: string | undefined, start: string): Promise<string[]> {
  const reader = await (await import('../client/reader.ts')).openCollectorReader();
  if (field === undefined) return (await reader.fieldNames()).filter((name) => /^\w+$/.test(name));
  const found: string[] = [];
  const startBytes = bytesFromText(start);
  for await (const values of reader.fieldValues(field)) {
    for (const value of values) {
      const text = value.length <= maxValueBytes && value.startsWith(startBytes) && bytesToText(value);
      if (text && !unsafeCharacter.test(text) && found.push(text) > maxValues) return [];
    }
  }
  return found;
}
