import { detachBytes } from '../../../lib/base/bytes.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { ByteReader } from '../../../lib/base/varint.ts';
import type { FrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { type Frame, sharedBytes, type Template } from '../../../lib/formats/frame/frame.ts';
import type { Write } from './format.ts';

type TemplateField = Template[number];

/** One copy of a field or slot for all frames. It keeps no frame alive. */
interface InternedField {
  readonly field: TemplateField;
  /** Stands for it in a template's hash. */
  readonly code: number;
}

/** The lookups done for one frame, indexed by that frame's field and template numbers. */
interface FrameCache {
  readonly frame: Frame;
  readonly interned: (InternedField | undefined)[];
  readonly writers: (Write | undefined)[];
  readonly reader: ByteReader;
}

/** The writers take a few times this. */
const maxCachedBytes = 8 * mebibyte;
const overheadBytes = 160;

/**
 * Makes a writer once for each distinct template. Every frame has its own templates, but they recur across frames.
 * Sharing writers between frames saves up to a tenth of the CPU time of printing a whole journal.
 */
export class TemplateCache {
  readonly #make: (template: Template) => Write;
  readonly #internedByName = new Map<string, Map<string | undefined, InternedField>>();
  readonly #cachedByHash = new Map<number, { readonly template: Template; readonly writer: Write }>();
  /** A reused array that starts with the template being looked up. */
  readonly #fields: TemplateField[] = [];
  #cacheByFrame = new WeakMap<Frame, FrameCache>();
  #internedCount = 0;
  #cachedBytes = 0;

  constructor(make: (template: Template) => Write) {
    this.#make = make;
  }

  get({ frame, index }: FrameEntry): Write {
    const templateNumber = frame.templateOf[index]!;
    if (this.#cachedBytes > maxCachedBytes) this.#clear();
    let cache = this.#cacheByFrame.get(frame);
    if (!cache) this.#cacheByFrame.set(frame, (cache = emptyCache(frame)));
    return (cache.writers[templateNumber] ??= this.#lookUp(cache, templateNumber));
  }

  #lookUp({ frame, interned, reader }: FrameCache, templateNumber: number): Write {
    const template = frame.templates[templateNumber]!;
    const fields = this.#fields;
    let hash = 0;
    reader.offset = frame.templateOffsets[templateNumber]!;
    for (let at = 0, storedCount = reader.unsigned(); at < template.length; at++) {
      const number = at < storedCount ? reader.unsigned() : frame.fields.length - 1;
      const { field, code } = (interned[number] ??= this.#intern(template[at]!));
      fields[at] = field;
      hash = (Math.imul(hash ^ (hash >> 15), 0x2c1b3c6d) + code + 1) & 0x3fffffff;
    }
    const cached = this.#cachedByHash.get(hash);
    const isSame = cached?.template.length === template.length && startsWith(fields, cached.template);
    return isSame ? cached.writer : this.#add(fields.slice(0, template.length), hash);
  }

  /** Of two templates with one hash, the later replaces the earlier. */
  #add(template: Template, hash: number): Write {
    const writer = this.#make(template);
    this.#cachedByHash.set(hash, { template, writer });
    this.#cachedBytes += sharedBytes(template) + overheadBytes;
    return writer;
  }

  #intern({ name, value }: TemplateField): InternedField {
    let byValue = this.#internedByName.get(name);
    if (!byValue) this.#internedByName.set(name, (byValue = new Map<string | undefined, InternedField>()));
    let interned = byValue.get(value);
    if (interned) return interned;
    interned = { field: { name, value: value && detachBytes(value) }, code: this.#internedCount++ };
    byValue.set(interned.field.value, interned);
    this.#cachedBytes += overheadBytes;
    return interned;
  }

  #clear(): void {
    this.#internedByName.clear();
    this.#cachedByHash.clear();
    this.#cacheByFrame = new WeakMap();
    this.#internedCount = this.#cachedBytes = 0;
  }
}

function emptyCache(frame: Frame): FrameCache {
  const { fields, templates, buffer } = frame;
  const reader = new ByteReader(buffer, 'frame');
  return {
    frame,
    interned: new Array<InternedField>(fields.length),
    writers: new Array<Write>(templates.length),
    reader,
  };
}

function startsWith(fields: Template, start: Template): boolean {
  for (let at = 0; at < start.length; at++) if (fields[at] !== start[at]) return false;
  return true;
}
