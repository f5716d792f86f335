import { httpGet } from '../support/monitor.ts';

/** Each metric as `NAME TYPE`, and each series as its name with the names of its labels. */
export async function metricsOf(daemon) {
  const { text } = await httpGet(daemon, '/metrics');
  const types = [...text.matchAll(/^# TYPE (.*)$/gm)].map(([, nameAndType]) => nameAndType);
  const series = [...text.matchAll(/^(\w+(?:\{.*\})?) \S+$/gm)].map(([, name]) => name.replace(/=".*?"/g, ''));
  return [...types, ...series];
}

export const missingFrom = (present: string[], expected: string[]) =>
  expected.filter((name) => !present.includes(name));
