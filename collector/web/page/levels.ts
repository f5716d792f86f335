/** Priorities as the page colours them, gravest first. 8 stands for an entry without a valid one. */
export const bands = [
  { name: 'crit', priorities: [0, 1, 2] },
  { name: 'err', priorities: [3] },
  { name: 'warning', priorities: [4] },
  { name: 'notice', priorities: [5] },
  { name: 'info', priorities: [6] },
  { name: 'debug', priorities: [7] },
  { name: 'none', priorities: [8] },
];

export type Band = (typeof bands)[number];

export function priorityOf(value: string | undefined): number {
  return /^[0-7]$/.test(value ?? '') ? Number(value) : 8;
}

export function entriesIn({ priorities }: Band, bucket: readonly number[]): number {
  return priorities.reduce((sum, priority) => sum + bucket[priority]!, 0);
}
