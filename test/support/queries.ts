import { formatCursor } from '../../lib/formats/cursor.ts';
import { words } from './entries.ts';
import type { Random } from './random.ts';

export function randomFilter(random: Random, depth = 0) {
  if (depth < 2 && random.chance(0.4)) {
    const filters = Array.from({ length: random.below(4) }, () => randomFilter(random, depth + 1));
    return { kind: random.pick(['all', 'any']), filters };
  }
  const [name, value] = random.pick([
    ['_HOSTNAME', () => `host${random.below(4)}`],
    ['PRIORITY', () => `${random.below(8)}`],
    ['TAG', () => random.pick(words)],
    ['REQUEST', () => `${random.below(2000)}`],
    ['MESSAGE', () => `${random.pick(words)} ${random.pick(words)}`],
    ['_WAXLOG_AGENT', () => random.pick(['tester', 'other'])],
    ['ABSENT', () => ''],
  ] as const);
  return { kind: 'match', name, values: Array.from({ length: 1 + random.below(3) }, value) };
}

export function randomQuery(random: Random, all, cursorOf = formatCursor) {
  const maybe = (make: () => unknown, probability = 0.35) => (random.chance(probability) ? make() : undefined);
  return {
    filter: maybe(() => randomFilter(random), 0.7),
    pattern: maybe(() => ({
      text: random.pick(['error', 'beta', 'disk f', '^a.*a$', 'nowhere', 'a(?= e)']),
      ignoreCase: random.chance(0.5),
    })),
    sinceUs: maybe(() => random.pick(all).realtimeUs),
    untilUs: maybe(() => random.pick(all).realtimeUs),
    order: random.pick(['time', 'arrival']),
    reverse: random.chance(0.5),
    start: maybe(() => ({ cursor: cursorOf(random.pick(all)), inclusive: random.chance(0.5) })),
    limit: maybe(() => ({ keep: random.pick(['head', 'tail']), count: random.pick([0, 1, 10, 300, 5000]) }), 0.5),
  };
}

function passes(filter, fields) {
  if (filter.kind === 'match')
    return fields.some(({ name, value }) => name === filter.name && filter.values.includes(value));
  return filter.filters[filter.kind === 'all' ? 'every' : 'some']((part) => passes(part, fields));
}

/** `all` is in order of arrival. */
export function naiveAnswer(all, query, cursorOf = formatCursor) {
  const { filter, pattern, sinceUs = 0, untilUs = Infinity, order, reverse, start, limit } = query;
  let list = order === 'time' ? all.toSorted((left, right) => left.realtimeUs - right.realtimeUs) : [...all];
  if (reverse) list.reverse();
  if (start) list = list.slice(list.findIndex((entry) => cursorOf(entry) === start.cursor) + (start.inclusive ? 0 : 1));
  const regex = pattern && new RegExp(pattern.text.replace('$', '\n?$'), pattern.ignoreCase ? 'i' : '');
  list = list.filter(({ fields, realtimeUs }) => {
    const message = fields.find(({ name }) => name === 'MESSAGE');
    const isFound = !regex || (message && regex.test(message.value));
    return isFound && (!filter || passes(filter, fields)) && realtimeUs >= sinceUs && realtimeUs <= untilUs;
  });
  if (!limit) return list;
  return limit.keep === 'head' ? list.slice(0, limit.count) : list.slice(Math.max(0, list.length - limit.count));
}
