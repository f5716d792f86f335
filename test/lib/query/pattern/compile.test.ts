import test from 'ava';
import { bytesFromText } from '../../../../lib/base/bytes.ts';
import { compilePattern } from '../../../../lib/query/pattern/compile.ts';
import { journalRemote, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { needing, runProgram } from '../../../support/processes.ts';
import { type Random, seededRandom } from '../../../support/random.ts';

const compile = (text: string, ignoreCase = false) => compilePattern({ text, ignoreCase });
const words = (text: string) => text.trim().split(/\s+/);
const rounds = Number(process.env.ROUNDS ?? 1);

const typed = words(String.raw`
  error fail(ed|ure) ^a b$ a.b (?s)a.b (?m)^b (?m)a$ (?m)^$ \Aa b\z b\Z \Ga \bab\b a\Bb \d+ \D \w+ \W \s \S \h \H \v \V \N \R a\Rb
  é É [é] \xe9 \xc3\xa9 \x{c9} \351 \o{141} \0 \x \cA \cj \e \t \x85 \xa0 ^.$ ^..$ \C \p{Lu} \pL \P{L} \p{^N} \p{Any} \p{ll}
  [[:alpha:]] [[:^alpha:]] [[:upper:]] [[:^lower:]] [^[:space:]] [[:punct:][:digit:]] [[:print:]]+$ [[:cntrl:]] [[:<:]]b a[[:>:]]
  []a] [^]a] [a-] [-a] [a\-b] [\d-] [\b] [\]] [[] [a[:b] [+--] [Z-a] [^\W_] [\x80-\xff] [\Qa-c\E] [a-c-e] [\1] [\8]
  { a{ a{} a{,2} a{1 a{1,x} } ] a{2} a{2,} a{1,2}? a{0} {"a": \{ \/ \- \_ \Qa.b\E \Qa.b \Qa\E+ a\E+ \Q\E a(?#note)+b
  (?i)a (?-i)a a(?i)b (a(?i)b|b) (?i:a)b (?^)a (?^i)a (?i-i)a (?U)a+ (?U)a+? (?n)(a)(?<x>b)\1 (?)a (?:) () a| |
  (?<x>a)\k<x> (?'x'a)\k'x' (?P<x>a)(?P=x) (?<x>a)\k{x} (?<x>a)\g{x} (a)\g1 (a)\g{1} (a)(b)\g-2 (a)\g{-1} (\w)\1 (.)\1 (a)\11
  (a)?b\1 (?:(a)|b)\1 (a*)b\1$ (\w+)\s\1 (?=(a+))\1b a(?=b) a(?!b) (?<=a)b (?<!a)b (?<=a|bb)a (?<=(a))\1 (?<=^a)b (?<=a{2}+)b
  (?>a+)a (?>a|ab)b a++a a*+b a?+a (?:ab){1,2}+a a\Kb (a\K|b)b (|a)?b (a*)*b (a|b*)+$
  ( ) a) [ [] [^] [a *a +a ?a a** a{2}{3} a{3,1} a{65536} {1} ^* $+ \b+ \K? (?i)* \ \y \u0041 \L \x{100} \x{zz} \777 \c \8 \1 (a)\2 \g0
  \k<y> (?<1a>a) (?<x>a)(?<x>b) (?z) (?#a [:alpha:] [[:nope:]] [[.a.]] [z-a] [\d-a] [a-\d] [\R] [\N] (?<=a+)b (?=a\K) \p{Nope} \p
`).concat('(?x) a b # note', '(?x)a\\ b', '(?x)a +', '(?x)[ ]', '(?xx)[a b]', '(?x)a#\nb', '(?x: a) b', 'a{1, 2}', '');

const atoms =
  words(String.raw`a a b b A B ab aab 1 - _ é É . . \n \r \x20 \d \w \W \s \S \h \R \xe9 \xc9 \Qa.\E [ab] [^a] [A-b] { ]
  [^\n] [[:upper:]] [[:^alpha:]] [\w-] \1 \1 \2 \g{-1}`);
const assertions = words(String.raw`^ $ \b \B \A \z \Z \K (?i) (?-i) (?s) (?m) (?x) (?U)`);
const openers = words('( ( ( (?: (?: (?> (?= (?! (?<= (?<! (?i: (?s: (?m: (?-i:');
const quantifiers = words('* + ? *? +? ?? *+ ++ ?+ {2} {1,2} {2,} {0,2}?');
const debris = words(
  String.raw`[ [ ] ] ^ - - \ \ ( ) ? * + { } 1 , : | a b A d w Q E x # < = ! [:alpha:] (?x) (?xx)`,
).concat(' ');

function randomPattern(random: Random, depth = 0): string {
  const item = () => {
    if (random.chance(0.15)) return random.pick(assertions);
    const grouped = depth < 3 && random.chance(0.3);
    const atom = grouped ? `${random.pick(openers)}${randomPattern(random, depth + 1)})` : random.pick(atoms);
    return random.chance(0.3) ? atom + random.pick(quantifiers) : atom;
  };
  const branch = Array.from({ length: 1 + random.below(3) }, item).join('');
  return random.chance(0.2) ? `${branch}|${randomPattern(random, depth + 1)}` : branch;
}

const randomDebris = (random: Random) =>
  Array.from({ length: 2 + random.below(6) }, () => random.pick(debris)).join('');

function randomMessages(random: Random) {
  const pieces = [
    ...'aaaabbbAB1-_. \n\r\t{]\x01\x85\xa0\xe9\xc9',
    '\r\n',
    'ab',
    bytesFromText('é'),
    bytesFromText('É'),
  ];
  const message = () => Array.from({ length: 1 + random.below(7) }, () => random.pick(pieces)).join('');
  const fixed = ['error', 'FAILURE', 'a{,2}', 'a{1, 2}', '{"a":1}', 'a.b', 'a b', '\\', '/', '[', '\b', '\0', 'g', '8'];
  return [...fixed, ...Array.from({ length: 250 }, message)];
}

/** One shell runs all the cases, since a process started from Node costs more than journalctl does. */
async function compareWithOracle(t, messages: string[], cases: [text: string, ignoreCase: boolean][]) {
  const path = await writeJournal(messages.map((MESSAGE, at) => testEntry(at, { MESSAGE, N: String(at) })));
  const script = `while IFS= read -rd '' text && read -r minding; do
    journalctl --file="$0" --grep="$text" --case-sensitive=$minding -q -ocat --output-fields=N 2>&1; printf '\\0'; done`;
  const input = cases.map(([text, ignoreCase]) => `${text}\0${!ignoreCase}\n`).join('');
  const outputs = (await runProgram('bash', ['-c', script, path], { input })).stdout.split('\0');
  for (const [at, [text, ignoreCase]] of cases.entries()) {
    const ours = ourAnswer(messages, text, ignoreCase);
    const real = /Bad pattern/.test(outputs[at]) ? 'refused' : outputs[at].trim().replaceAll('\n', ',');
    // PCRE2 also refuses a look-behind that repeats something of no length.
    if (real === 'refused' && /not fixed length/.test(outputs[at]) && /\)[*+?{]/.test(text)) continue;
    t.is(
      ours === 'unsupported' ? 'refused' : String(ours),
      real,
      `${text} ${ignoreCase ? 'ignoring' : 'minding'} case`,
    );
  }
}

function ourAnswer(messages, text: string, ignoreCase: boolean) {
  try {
    const pattern = compile(text, ignoreCase);
    return messages.flatMap((message, at) => (pattern.test(message) ? [at] : []));
  } catch (error) {
    if (error.code !== 'invalid') throw error;
    return /is not supported/.test(error.message) ? 'unsupported' : 'refused';
  }
}

const withOracle = needing(test, 'journalctl', journalRemote);

withOracle('what people type finds what journalctl finds, and is refused where it refuses', async (t) => {
  const cases = typed.map((text) => [text, false]);
  // Classes, codes, references and flags each fold case in a way of their own.
  cases.push(...typed.filter((text) => /^[^(]*[[é]|\\[xp1]|\(\?[-^i]|fail/i.test(text)).map((text) => [text, true]));
  await compareWithOracle(t, randomMessages(seededRandom(1)), cases);
});

withOracle('random patterns are never misread', async (t) => {
  const random = seededRandom(2);
  const cases = Array.from({ length: 200 * rounds }, (_, round) => [
    round % 3 ? randomPattern(random) : randomDebris(random),
    random.chance(0.4),
  ]);
  const supported = cases.filter(([text, ignoreCase]) => ourAnswer([], text, ignoreCase) !== 'unsupported');
  await compareWithOracle(t, randomMessages(random), supported);
});

needing(test, 'grep')('find gives the bytes that PCRE2 does', async (t) => {
  const message = 'é aab Aab two';
  for (const text of words(String.raw`a+b a+? (?U)a+ a\Kab (a\K|b)ab (?<=a)ab (|a)?a \w+$ (?i)(aab).\1 (?>a|aa)b`)) {
    const { stdout } = await runProgram('grep', ['-Pob', text], { input: message, env: { LC_ALL: 'C' } });
    const [, start, found] = /(\d+):(.*)/.exec(stdout)!;
    t.deepEqual(compile(text).find(bytesFromText(message)), [Number(start), Number(start) + found.length], text);
  }
  t.is(compile('three').find(message), undefined);
});

test('every matching message holds every literal', (t) => {
  const random = seededRandom(3);
  const messages = randomMessages(random);
  let checks = 0;
  for (let round = 0; round < 2000 * rounds; round++) {
    const [text, ignoreCase] = [randomPattern(random), random.chance(0.4)];
    const found = ourAnswer(messages, text, ignoreCase);
    if (!Array.isArray(found)) continue;
    const { literals } = compile(text, ignoreCase);
    for (const at of literals.length > 0 ? found : []) {
      const folded = messages[at].replace(/[A-Z]/g, (letter) => letter.toLowerCase());
      if (!literals.every((literal) => folded.includes(literal))) t.fail(`seed ${random.seed}: ${text} on ${folded}`);
      checks++;
    }
  }
  t.true(checks > 1000);
});

test('every matching message passes the sieve, and many others do not', (t) => {
  const random = seededRandom(4);
  const messages = randomMessages(random);
  const views = messages.map((message) => new DataView(Uint8Array.from(Buffer.from(`a${message}b`, 'latin1')).buffer));
  const sampled = Array.from({ length: 1500 * rounds }, () => randomPattern(random));
  const counts = { matches: 0, ruledOut: 0 };
  for (const text of [...typed, ...sampled, 'a{40}|(ab){20}c', `${'(a|b)'.repeat(6)}a`, `${'a?'.repeat(300)}b`]) {
    const ignoreCase = random.chance(0.4);
    const found = ourAnswer(messages, text, ignoreCase);
    const prefilter = Array.isArray(found) && compile(text, ignoreCase).prefilter();
    if (!prefilter) continue;
    const passes = views.map((view) => prefilter(view, 1, view.byteLength - 1));
    for (const at of found) if (!passes[at]) t.fail(`seed ${random.seed}: ${text} on ${messages[at]}`);
    counts.matches += found.length;
    counts.ruledOut += passes.filter((passed) => !passed).length;
  }
  t.true(counts.matches > 1000 && counts.ruledOut > counts.matches);
});

test('the sieve for a word passes just the messages that hold it', (t) => {
  const random = seededRandom(5);
  const lettersOf = (length) => Array.from({ length }, () => random.pick([...'aaabbA-'])).join('');
  for (let length = 5; length <= 32; length++) {
    const [word, ignoreCase] = [lettersOf(length), random.chance(0.5)];
    const { prefilter, test: matches } = compile(word, ignoreCase);
    const passes = prefilter();
    for (let left = 40; left > 0; left--) {
      const middle = random.pick([word, word.slice(1), word.slice(0, -1), word.toUpperCase()]);
      const message = lettersOf(random.below(3) * random.below(20)) + middle + lettersOf(random.below(3));
      // The bytes on either side would complete the word.
      const view = new DataView(Uint8Array.from(Buffer.from(word[0] + message + word.at(-1))).buffer);
      t.is(passes(view, 1, view.byteLength - 1), matches(message), `seed ${random.seed}: ${word} in ${message}`);
    }
  }
});

test('literals are as long as the pattern allows', (t) => {
  t.deepEqual(compile('Disk (full|failed) on sd[a-z]\\d+$').literals, ['disk f', ' on sd']);
  t.deepEqual(compile('time(d )?out', true).literals, ['time', 'out']);
  t.deepEqual(compile('\\bÉ\\Q.*\\E(ab){2}').literals, [bytesFromText('É.*abab')]);
  t.deepEqual(compile('cat|dog').literals, []);
});

test('what JavaScript cannot express is refused by name', (t) => {
  const refusals = {
    '(a(?1)?)': 'recursion',
    '(a)\\g<1>': 'subroutine',
    '(a)?(?(1)b)': 'conditional',
    '(?|(a)|(b))': 'branch reset',
    'a(*SKIP)b': 'verb',
    '(*UTF)a': 'setting',
    '(?J)a': 'duplicate names',
    '\\X': 'grapheme',
    '\\p{Greek}': 'property',
    '(a\\1)': 'not ended',
    '(?:(a)|b)+\\1': 'optional group',
    '(a)(?i)\\1': 'ignores case',
    '(a*)*+': 'may be empty',
    '(a\\K)+': 'repeated group',
  };
  for (const [text, name] of Object.entries(refusals)) {
    t.throws(() => compile(text), { code: 'invalid', message: new RegExp(`${name}.* is not supported`) }, text);
  }
});

test('outsized patterns are refused or work, and never crash', (t) => {
  t.throws(() => compile('a'.repeat(9000)), { message: /over the limit/ });
  t.throws(() => compile('('.repeat(4000) + ')'.repeat(4000)), { message: /nested/ });
  t.false(compile('(?:'.repeat(200) + 'ab' + '){3}'.repeat(200)).test('ab'));
  t.true(compile(Array.from({ length: 1000 }, (_, at) => `id${at}x`).join('|')).test('id999x'));
  t.truthy(compile('(?:'.repeat(200) + 'ab' + '){3,}'.repeat(200) + 'a{99}'.repeat(1000)).prefilter());
  t.true(compile('a'.repeat(8000), true).test('A'.repeat(8000)));
});
