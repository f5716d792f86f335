import { type Bytes, bytesFromText } from '../../../lib/base/bytes.ts';
import type { FrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { documentationAddress, explanation } from '../catalog/explain.ts';
import { type Paint, priorityPaint } from './colours.ts';
import { type Escaping, escapings } from './copy-text.ts';
import { entryTime } from './entry-time.ts';
import { type FieldLookup, type Format, type FormatContext, type Span } from './format.ts';
import { fileLink, link, linkEnd } from './hyperlinks.ts';
import { formatLines } from './multiline.ts';
import { describeOrigin, originNames } from './origin.ts';
import { blobPlaceholder, isPrintable, stripFormatting, tabSpaces } from './printable.ts';

const newline = 0x0a;

interface Message {
  readonly text: string;
  readonly found: Span;
}

/** The short modes and with-unit. */
export function shortFormat(context: FormatContext): Format {
  const { options } = context;
  const timeFormat = entryTime(options);
  const escaping = lineEscaping(context);
  return (layout) => {
    const writeTime = timeFormat(layout);
    const originOf = layout.derive(originNames, (entry) => describeOrigin(layout.lookup(entry), options));
    const messageAt = layout.last('MESSAGE');
    const messageSlot = layout.slotNumber(messageAt);
    return (entry, output) => {
      const start = output.length;
      // short-delta counts from an entry without a message too.
      writeTime(entry, output);
      if (messageAt < 0) return void (output.length = start);
      const timeWidth = output.length - start;
      const origin = originOf(entry);
      output.bytes(origin.bytes);
      if (escaping && messageSlot >= 0 && output.slotText(entry as FrameEntry, messageSlot, escaping))
        return output.byte(newline);
      output.text(formatMessage(layout.lookup(entry), timeWidth + origin.width, context));
      if (options.catalog) output.text(explanation(entry, context));
    };
  };
}

/** Undefined if messages cannot simply be copied: they are shortened, coloured, linked or explained. */
function lineEscaping({ options, appearance }: FormatContext): Escaping | undefined {
  if (!options.full || options.catalog || appearance.colours || appearance.links) return undefined;
  return options.all ? escapings.line : escapings.spacedLine;
}

function formatMessage(valueOf: FieldLookup, indent: number, context: FormatContext): string {
  const { options, appearance } = context;
  const raw = valueOf('MESSAGE')!;
  const text = options.all ? raw : stripFormatting(raw);
  const sign = appearance.utf8 ? '[🡕]' : '[LNK]';
  const help = appearance.links ? link(helpAddress(valueOf), bytesFromText(sign)) : undefined;
  const lead = help ? `${help} ` : '';
  if (!options.all && !isPrintable(text)) return `${lead}${blobPlaceholder(text)}\n`;
  const [start, end] = context.find(raw);
  const found: Span = options.all ? [start, end] : [offsetAfterTabs(raw, start), offsetAfterTabs(raw, end)];
  const isWhole = options.full || options.all;
  const message = appearance.links && isWhole ? withFileLink({ text, found }, valueOf) : { text, found };
  const paint = messagePaint(valueOf, context);
  return (
    lead + formatLines(message.text, { indent, paint, found: message.found, screen: isWhole ? undefined : appearance })
  );
}

function helpAddress(valueOf: FieldLookup): string | undefined {
  const given = valueOf('DOCUMENTATION');
  return given && /^(https?:\/\/|file:\/|info:|man:)./.test(given) ? given : documentationAddress(valueOf);
}

function offsetAfterTabs(message: Bytes, offset: number): number {
  return offset + (message.slice(0, offset).split('\t').length - 1) * (tabSpaces.length - 1);
}

/** Links the name of a configuration file that opens the message. */
function withFileLink({ text, found }: Message, valueOf: FieldLookup): Message {
  const path = valueOf('CONFIG_FILE');
  const opens = path && text.startsWith(path) && /^[: ]?$/.test(text.charAt(path.length));
  const linked = opens && (found[1] === 0 || found[0] > path.length) && fileLink(path, valueOf('_HOSTNAME'));
  if (!linked) return { text, found };
  // A colour must not fall inside the sequence that closes the link.
  const shift = (offset: number): number =>
    offset + linkEnd.length <= path.length || offset > path.length
      ? offset + linked.length - path.length
      : linked.length;
  return { text: linked + text.slice(path.length), found: [shift(found[0]), shift(found[1])] };
}

function messagePaint(valueOf: FieldLookup, { palette }: FormatContext): Paint {
  const paint = priorityPaint(palette, valueOf('PRIORITY'));
  return valueOf('_TRANSPORT') === 'audit' ? { ...paint, on: palette.blue, off: palette.normal } : paint;
}
