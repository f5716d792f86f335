import { detachBytes } from '../../../proto/bytes.ts';
import { type Frame, sharedBytes, type Template } from '../../../proto/frame/frame.ts';
import { mebibyte } from '../../../proto/limits.ts';

type Member = Template[number];

/** A field or slot, whatever frame it comes from. It keeps no frame alive. */
interface Known {
  readonly member: Member;
  /** Stands for it in a template's key. */
  readonly code: number;
}

/** What has been looked up for one frame, by its numbers of fields and templates. */
interface Found<Made> {
  readonly known: (Known | undefined)[];
  readonly made: (Made | undefined)[];
  /** Where each template begins in `fieldNumbers`. */
  readonly starts: readonly number[];
}

/** What is made of the templates takes a few times this. With the overhead, it keeps each code within a character. */
const maxKnownBytes = 8 * mebibyte;
const overheadBytes = 160;

/** Makes something once for each distinct template. Every frame has its own, but a fleet's templates recur. */
export class TemplateCache<Made> {
  readonly #make: (template: Template) => Made;
  readonly #knownByName = new Map<string, Map<string | undefined, Known>>();
  readonly #madeByKey = new Map<string, Made>();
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

  #lookUp(frame: Frame, templateNumber: number, { known, starts }: Found<Made>): Made {
    const template = frame.templates[templateNumber]!;
    const [start, end] = [starts[templateNumber]!, starts[templateNumber + 1]!];
    const codes = new Array<number>(template.length);
    for (let at = 0; at < template.length; at++) {
      const number = start + at < end ? frame.fieldNumbers[start + at]! : frame.fields.length - 1;
      codes[at] = (known[number] ??= this.#know(template[at]!)).code;
    }
    const key = String.fromCharCode(...codes);
    return this.#madeByKey.get(key) ?? this.#makeAnew(template, key);
  }

  #makeAnew(template: Template, key: string): Made {
    const made = this.#make(template.map((member) => this.#know(member).member));
    this.#madeByKey.set(key, made);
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
    this.#madeByKey.clear();
    this.#foundByFrame = new WeakMap();
    this.#knownCount = this.#knownBytes = 0;
  }
}

function nothingFound<Made>({ fields, templates, added }: Frame): Found<Made> {
  const starts = [0];
  for (const { length } of templates) starts.push(starts[starts.length - 1]! + length - (added ? 1 : 0));
  return { known: new Array<Known>(fields.length), made: new Array<Made>(templates.length), starts };
}
