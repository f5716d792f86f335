import { detachBytes } from '../../../lib/base/bytes.ts';
import { type Frame, sharedBytes, type Template } from '../../../lib/formats/frame/frame.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { ByteReader } from '../../../lib/base/varint.ts';

type Member = Template[number];

/** A field or slot, whatever frame it comes from. It keeps no frame alive. */
interface Known {
  readonly member: Member;
  /** Stands for it in a template's hash. */
  readonly code: number;
}

/** What has been looked up for one frame, by its numbers of fields and templates. */
interface Found<Made> {
  readonly known: (Known | undefined)[];
  readonly made: (Made | undefined)[];
  readonly reader: ByteReader;
}

/** What is made of the templates takes a few times this. */
const maxKnownBytes = 8 * mebibyte;
const overheadBytes = 160;

/** Makes something once for each distinct template. Every frame has its own, but a fleet's templates recur. */
export class TemplateCache<Made> {
  readonly #make: (template: Template) => Made;
  readonly #knownByName = new Map<string, Map<string | undefined, Known>>();
  readonly #cachedByHash = new Map<number, { readonly template: Template; readonly made: Made }>();
  /** Starts with the template that is being looked up. */
  readonly #members: Member[] = [];
  #foundByFrame = new WeakMap<Frame, Found<Made>>();
  #knownCount = 0;
  #knownBytes = 0;

  constructor(make: (template: Template) => Made) {
    this.#make = make;
  }

  get(frame: Frame, templateNumber: number): Made {
    if (this.#knownBytes > maxKnownBytes) this.#forget();
    let found = this.#foundByFrame.get(frame);
    if (!found) this.#foundByFrame.set(frame, (found = nothingFound(frame)));
    return (found.made[templateNumber] ??= this.#lookUp(frame, templateNumber, found));
  }

  #lookUp(frame: Frame, templateNumber: number, { known, reader }: Found<Made>): Made {
    const template = frame.templates[templateNumber]!;
    const members = this.#members;
    let hash = 0;
    reader.offset = frame.templateOffsets[templateNumber]!;
    for (let at = 0, storedCount = reader.unsigned(); at < template.length; at++) {
      const number = at < storedCount ? reader.unsigned() : frame.fields.length - 1;
      const { member, code } = (known[number] ??= this.#know(template[at]!));
      members[at] = member;
      hash = (Math.imul(hash ^ (hash >> 15), 0x2c1b3c6d) + code + 1) & 0x3fffffff;
    }
    const cached = this.#cachedByHash.get(hash);
    const isSame = cached?.template.length === template.length && startsWith(members, cached.template);
    return isSame ? cached.made : this.#makeAnew(members.slice(0, template.length), hash);
  }

  /** Of two templates with one hash, the later takes the place. */
  #makeAnew(template: Template, hash: number): Made {
    const made = this.#make(template);
    this.#cachedByHash.set(hash, { template, made });
    this.#knownBytes += sharedBytes(template) + overheadBytes;
    return made;
  }

  #know({ name, value }: Member): Known {
    let byValue = this.#knownByName.get(name);
    if (!byValue) this.#knownByName.set(name, (byValue = new Map<string | undefined, Known>()));
    let known = byValue.get(value);
    if (known) return known;
    known = { member: { name, value: value && detachBytes(value) }, code: this.#knownCount++ };
    byValue.set(known.member.value, known);
    this.#knownBytes += overheadBytes;
    return known;
  }

  #forget(): void {
    this.#knownByName.clear();
    this.#cachedByHash.clear();
    this.#foundByFrame = new WeakMap();
    this.#knownCount = this.#knownBytes = 0;
  }
}

function nothingFound<Made>({ fields, templates, buffer }: Frame): Found<Made> {
  const reader = new ByteReader(buffer, 'frame');
  return { known: new Array<Known>(fields.length), made: new Array<Made>(templates.length), reader };
}

function startsWith(members: Template, start: Template): boolean {
  for (let at = 0; at < start.length; at++) if (members[at] !== start[at]) return false;
  return true;
}
