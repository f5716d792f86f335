import { type DescField, type DescMessage, fromBinary, ScalarType } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';

export interface RequestLimits {
  readonly maxBytes: number;
  /** The elements of all its repeated fields. Two bytes on the wire can become an object of 100 bytes. */
  readonly maxItems: number;
}

/** For every call that carries neither entries nor a filter. */
export const smallRequests: RequestLimits = { maxBytes: 16 * kibibyte, maxItems: 8 * kibibyte };

/** Twice what the deepest filter needs. */
const maxDepth = 68;
/** Fields that are unknown or overwritten cost no memory, but they do cost time. */
const maxFieldsPerItem = 8;

/** Counts the request's items before it decodes any, so that the limits bound its memory and time. */
export function decodeRequest(schema: DescMessage, bytes: Uint8Array, { maxItems }: RequestLimits): unknown {
  try {
    const remaining = { items: maxItems, fields: maxItems * maxFieldsPerItem };
    if (bytes.length > 2 * maxItems && !isWithinLimits(schema, new BinaryReader(bytes), bytes.length, remaining, 1)) {
      throw new WaxlogError('limit', `the request holds more than ${maxItems} items; send it in smaller parts`);
    }
    return fromBinary(schema, bytes, { readUnknownFields: false, recursionLimit: maxDepth });
  } catch (error) {
    if (error instanceof WaxlogError) throw error;
    throw new WaxlogError('invalid', `the request is not a ${schema.name}: ${messageOf(error)}`);
  }
}

function isWithinLimits(
  schema: DescMessage,
  reader: BinaryReader,
  end: number,
  remaining: { items: number; fields: number },
  depth: number,
): boolean {
  if (depth > maxDepth) throw new Error(`it is nested deeper than ${maxDepth}`);
  while (reader.pos < end) {
    const [number, type] = reader.tag();
    const field = schema.fields.find((candidate) => candidate.number === number);
    // The decoder trusts the schema over the wire type, so a wrong type could hide items from this count.
    if (type === WireType.StartGroup || (field && type !== wireTypeOf(field))) {
      throw new Error(`field ${number} has the wrong wire type`);
    }
    if (--remaining.fields < 0 || (field?.fieldKind === 'list' && --remaining.items < 0)) return false;
    if (!field?.message) reader.skip(type);
    else if (!isWithinLimits(field.message, reader, reader.uint32() + reader.pos, remaining, depth + 1)) return false;
  }
  return true;
}

/** Requests that are large enough to be counted have no fixed-width numbers and no packed lists. */
function wireTypeOf({ message, scalar }: DescField): WireType {
  const isSized = message !== undefined || scalar === ScalarType.STRING || scalar === ScalarType.BYTES;
  return isSized ? WireType.LengthDelimited : WireType.Varint;
}
