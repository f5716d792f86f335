// Follows docs/reference/seal-format.md and docs/reference/formats.md, and nothing else. It throws at the first broken rule.
import { createHash, createPublicKey, verify } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { brotliDecompressSync, crc32 } from 'node:zlib';

function ok(condition: unknown) {
  if (!condition) throw new Error('a rule is broken');
}

const same = (actual: unknown, expected: unknown) => ok(isDeepStrictEqual(actual, expected));
const none = Buffer.alloc(0);
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const H = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const keyOf = (kind: string, number: number) => `${kind}/${number.toString(16).padStart(16, '0')}`;

function reader(bytes: Buffer) {
  let at = 0;
  const big = (): bigint =>
    ((byte) => (byte < 128 ? BigInt(byte) : BigInt(byte - 128) + 128n * big()))(bytes.readUInt8(at++));
  const signed = () => ((value) => Number(value % 2n ? -(value / 2n) : value / 2n))(big());
  const take = (length: number) => (ok(at + length <= bytes.length), bytes.subarray(at, (at += length)));
  return { unsigned: () => Number(big()), signed, take, isDone: () => at === bytes.length };
}

function parse(bytes: Buffer) {
  const fields = [];
  for (const read = reader(bytes); !read.isDone();) {
    const tag = read.unsigned();
    (fields[tag >> 3] ??= []).push(tag % 8 === 0 ? read.unsigned() : read.take(read.unsigned()));
  }
  const all = (number: number) => fields[number] ?? [];
  return { all, number: (number: number) => all(number)[0] ?? 0, bytes: (number: number) => all(number)[0] ?? none };
}

const varint = (value: number) => (value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))]);

/** Its arguments are the fields 1, 2 and so on. An array is a repeated field. */
function message(...fields) {
  const one = (value, number: number) =>
    typeof value === 'number'
      ? Buffer.from([number * 8, ...varint(value)])
      : Buffer.concat([Buffer.from([number * 8 + 2, ...varint(value.length)]), value]);
  const present = (field) => (Array.isArray(field) ? field : field === 0 || field.length === 0 ? [] : [field]);
  return Buffer.concat(fields.flatMap((field, at) => present(field).map((value) => one(value, at + 1))));
}

function inflate(bytes: Buffer) {
  const compressed = parse(bytes);
  const raw = [undefined, (data) => data, brotliDecompressSync][compressed.number(1)](compressed.bytes(3));
  same(raw.length, compressed.number(2));
  return raw;
}

function readFrame(bytes: Buffer, ...added) {
  const { unsigned, signed, take, isDone } = reader(bytes);
  const text = (length: number) => take(length).toString('latin1');
  const [version, entryCount, fieldCount, templateCount] = times(4, unsigned);
  const table = times(fieldCount, () => ({
    name: text(unsigned()),
    value: ((n) => (n ? text(n - 1) : undefined))(unsigned()),
  }));
  const templates = times(templateCount, () => times(unsigned(), () => table[unsigned()]));
  const used = times(entryCount, () => templates[unsigned()]);
  let [real, boot] = [0, 0];
  const reals = used.map(() => (real += signed()));
  const lastBoot = new Map();
  const boots = used.map(
    (template) => (lastBoot.set(template, (boot = (lastBoot.get(template) ?? boot) + signed())), boot),
  );
  const cells = used.map((template) =>
    template.map((field) => ({ ...field, slot: field.value === undefined && field })),
  );
  const stored = table.flatMap((field) => cells.flat().filter(({ slot }) => slot === field));
  stored.map(unsigned).forEach((length, at) => (stored[at].value = text(length)));
  ok(version === 1 && isDone());
  const entries = cells.map((row, at) => ({
    real: reals[at],
    boot: boots[at],
    fields: [...row, ...added].map(({ name, value }) => [name, value]),
  }));
  return { noted: [...table, ...added, ...cells.flat().filter(({ slot }) => slot)], entries };
}

function readBlock(bytes: Buffer) {
  const block = parse(bytes);
  same(block.number(1), 1);
  const [receipts, data] = [parse(inflate(block.bytes(2))), reader(inflate(block.bytes(3)))];
  let received = 0;
  const frames = receipts
    .all(3)
    .map(parse)
    .map((receipt) => {
      const [sender, zigzag, raw] = [receipt.bytes(1), receipt.number(2), data.take(receipt.number(3))];
      received += zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2;
      const prefix = Buffer.from(
        `00${received.toString(16).padStart(16, '0')}${sender.length.toString(16).padStart(8, '0')}`,
        'hex',
      );
      return {
        received,
        raw,
        leaf: H(prefix, sender, raw),
        ...readFrame(raw, { name: '_WAXLOG_AGENT', value: sender.toString('latin1') }),
      };
    });
  ok(data.isDone() && frames.length > 0);
  const rawBytes = frames.reduce((sum, { raw }) => sum + raw.length, 0);
  return {
    first: receipts.number(1),
    firstLeaf: receipts.number(2),
    frames,
    rawBytes,
    entries: frames.flatMap(({ entries }) => entries),
  };
}

const product = (left: number, right: number) => Math.imul(left, right) >>> 0;

function filterOf(bits: Iterable<number>, size: number) {
  const filter = Buffer.alloc(size / 8);
  for (const bit of bits) filter[(bit % size) >> 3] |= 1 << (bit % 8);
  return filter;
}

function valueFilter(pairs: string[]) {
  const hashes = new Set(
    pairs.map((pair) => latin1(pair).reduce((hash, byte) => product(hash ^ byte, 16777619), 2166136261)),
  );
  const mix = (m: number) => product(m ^ (m >>> 15), 0xc2b2ae35);
  const bits = [...hashes].flatMap((h) => times(6, (i) => mix(product(h + i * 0x9e3779b1, 0x85ebca6b))));
  return filterOf(bits, Math.ceil(1.5 * hashes.size) * 8);
}

function textFilter(messages: string[], rawBytes: number) {
  const lower = messages.map((text) => latin1(text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())));
  const bits = lower.flatMap((text) =>
    times(Math.max(0, text.length - 2), (at) => product(text.readUIntBE(at, 3), 0x9e3779b1) >>> 15),
  );
  let size = 64;
  while (size < 64 + 2 * rawBytes && size < 2 ** 17) size *= 2;
  while (size > 64 && new Set(bits.map((bit) => bit % (size / 2))).size <= 0.4 * (size / 2)) size /= 2;
  return filterOf(bits, size);
}

function bootSpans(entries, listed: Map<string, string[]>) {
  const first = (entry, wanted: string) => entry.fields.find(([name]) => name === wanted)?.[1];
  const place = (entry, name: string) => listed.get(name)?.indexOf(first(entry, name) ?? '') ?? -1;
  const ids = [...new Set(entries.map((entry) => first(entry, '_BOOT_ID')))].filter((id) => id !== undefined);
  const boots = ids.map((id) =>
    entries.filter((entry) => first(entry, '_BOOT_ID') === id).sort((a, b) => a.real - b.real),
  );
  return boots
    .sort(([a], [b]) => a.real - b.real)
    .map(([earliest, ...rest], at) => {
      const places = [
        place(earliest, '_BOOT_ID'),
        place(earliest, '_MACHINE_ID') + 1,
        place(earliest, '_HOSTNAME') + 1,
      ];
      return message(
        ...places,
        earliest.real - (boots[at - 1]?.[0].real ?? 0),
        (rest.at(-1) ?? earliest).real - earliest.real,
      );
    });
}

function summaryOf({ frames, entries, rawBytes }) {
  const noted = frames.flatMap(({ noted }) => noted);
  const valuesOf = (wanted: string) => [
    ...new Set<string>(noted.flatMap(({ name, value }) => (name === wanted ? (value ?? []) : []))),
  ];
  const names = [...new Set<string>(noted.map(({ name }) => name))];
  const unlisted = names.filter(
    (name) => name !== 'MESSAGE' && (valuesOf(name).length > 128 || valuesOf(name).join('').length > 8192),
  );
  const listed = new Map(
    names.map((name) => [name, name === 'MESSAGE' || unlisted.includes(name) ? [] : valuesOf(name)]),
  );
  return message(
    1,
    [...listed].map(([name, values]) => message(latin1(name), values.map(latin1))),
    valueFilter(unlisted.flatMap((name) => valuesOf(name).map((value) => `${name}=${value}`))),
    textFilter(valuesOf('MESSAGE'), rawBytes),
    unlisted.some((name) => /^_(BOOT_ID|MACHINE_ID|HOSTNAME)$/.test(name)) ? [] : bootSpans(entries, listed),
  );
}

function checkErrors(bytes: Buffer, { first, entries }) {
  const copy = parse(bytes);
  const [copied, { signed }] = [readFrame(inflate(copy.bytes(2))).entries, reader(copy.bytes(3))];
  let sequence = 0;
  const isError = ([, { fields }]) => fields.some(([name, value]) => name === 'PRIORITY' && /^[0-3]$/.test(value));
  same(
    [copy.number(1), copied.map((entry) => [(sequence += signed()), entry])],
    [1, entries.map((entry, at) => [first + at, entry]).filter(isError)],
  );
}

const node = (left, right) => H(Buffer.of(1), left, right);
const rootOf = (frontier) => (frontier.length ? frontier.reduceRight((right, left) => node(left, right)) : H());

function readSeals(take, key: string, nowUs: number) {
  const [seals, segments, chain] = [[], [], { hash: none, interval: 0, retention: 0, keepUntil: 0 }];
  let [hasKey, vacuumed] = [false, 0];
  for (let record; (record = take(keyOf('seal', seals.length)));) {
    const [bytes, signature, previous] = [parse(record).bytes(1), parse(record).bytes(2), seals.at(-1)];
    const [body, hash] = [parse(bytes), H(latin1('waxlog seal 1\n'), bytes)];
    const [start, rotation, vacuum] = [1, 6, 7].map(
      (kind) =>
        body
          .all(11)
          .flatMap((event) => parse(event).all(kind))
          .map(parse)[0],
    );
    same(
      [body.number(1), body.bytes(2), body.number(3), body.bytes(4)],
      [1, (seals[0] ?? body).bytes(2), seals.length, previous?.hash ?? none],
    );
    ok(
      previous
        ? [5, 7].every((field) => body.number(field) >= previous.number(field))
        : start && !body.number(5) && !body.number(7),
    );
    if (!previous || start?.number(3)) ok(!hasKey && signature.length === 0);
    else
      ok(
        verify(
          null,
          hash,
          createPublicKey({
            format: 'jwk',
            key: { kty: 'OKP', crv: 'Ed25519', x: previous.bytes(10).toString('base64url') },
          }),
          signature,
        ),
      );
    hasKey ||= start && key === `waxlog1-${hash.toString('hex')}`;
    if (body.number(5) > previous?.number(5) && chain.retention)
      chain.keepUntil = Math.max(chain.keepUntil, body.number(9) + chain.retention);
    if (start) Object.assign(chain, { hash, interval: start.number(1), retention: start.number(2) });
    if (vacuum)
      ok(
        segments.splice(0, segments.findIndex(([number]) => number === (vacuumed = vacuum.number(1))) + 1).at(-1)[3] <=
          nowUs + 60e6,
      );
    const frontier = rotation?.all(1) ?? [];
    if (rotation)
      same(
        [rootOf(frontier), frontier.map(({ length }) => length)],
        [
          body.bytes(6),
          body
            .number(5)
            .toString(2)
            .match(/1/g)
            .map(() => 32),
        ],
      );
    if (rotation) segments.push([seals.length, body.number(7), body.number(9), chain.keepUntil]);
    seals.push({ ...body, hash, frontier });
  }
  ok(hasKey);
  same([take('format'), take('chain')], [message(1, seals[0].bytes(2)), message(...Object.values(chain))]);
  for (const segment of segments) same(take(keyOf('segment', segment[0])), message(...segment));
  return seals.slice(vacuumed);
}

/** Returns how many entries have been stored, vacuumed ones too. */
export function secondVerifier(stored: [string, Buffer][], key: string, nowUs: number) {
  const records = new Map(stored.filter(([name]) => !name.startsWith('access/')));
  for (const value of records.values()) same(crc32(value.subarray(0, -4)), value.readUInt32LE(value.length - 4));
  const take = (name: string) => ((value) => (records.delete(name), value?.subarray(0, -4)))(records.get(name));
  const seals = readSeals(take, key, nowUs);
  let [size, count, running] = [
    seals[0].number(5),
    seals[0].number(7),
    seals[0].number(5) ? seals[0].bytes(12) : Buffer.alloc(32),
  ];
  const frontier = [...seals[0].frontier];
  const meetSeals = () => {
    for (; seals[0]?.number(5) === size; seals.shift())
      same([seals[0].bytes(6), seals[0].number(7), seals[0].bytes(12)], [rootOf(frontier), count, running]);
  };
  meetSeals();
  for (const name of [...records.keys()].filter((name) => name.startsWith('block/'))) {
    const bytes = take(name);
    const block = readBlock(bytes);
    const last = count + block.entries.length;
    same([name, block.first, block.firstLeaf], [keyOf('block', last), count + 1, size]);
    const [reals, received] = [block.entries.map(({ real }) => real), block.frames.map(({ received }) => received)];
    same(
      take(keyOf('head', last)),
      message(
        block.first,
        reals.length,
        Math.min(...reals),
        Math.max(...reals),
        block.rawBytes,
        bytes.length + 4,
        Math.max(...received),
        Number(block.frames.length === 1 && reals.every((real, at) => at === 0 || real >= reals[at - 1])),
      ),
    );
    same(take(keyOf('summary', last)), summaryOf(block));
    if (records.has(keyOf('errors', last))) checkErrors(take(keyOf('errors', last)), block);
    for (const { leaf, entries } of block.frames) {
      frontier.push(leaf);
      for (let rest = ++size; rest % 2 === 0; rest /= 2) frontier.push(node(...frontier.splice(-2)));
      [count, running] = [count + entries.length, H(Buffer.of(2), running, leaf)];
      meetSeals();
    }
  }
  same([seals, take('tree')], [[], message(size, count, frontier, running)]);
  same(
    [...records.keys()].filter((name) => !/^stream\/.+\/[0-9a-f]{32}$/.test(name)),
    [],
  );
  return count;
}
