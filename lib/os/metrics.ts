import { readdirSync } from 'node:fs';
import { secondUs } from '../base/units.ts';
import { version } from '../base/version.ts';

// Written out here because prom-client adds 10 MiB to an idle process, an eighth of what the agent may use.

export interface Metric {
  readonly type: 'counter' | 'gauge';
  readonly name: string;
  readonly help: string;
  /** A metric without a value is left out. */
  readonly value: number | boolean | undefined;
  readonly labels?: Readonly<Record<string, string>>;
}

export function counter(name: `${string}_total`, help: string, value: number): Metric {
  return { type: 'counter', name, help, value };
}

export function gauge(name: string, help: string, value: Metric['value']): Metric {
  return { type: 'gauge', name, help, value };
}

export function timestamp(name: `${string}_seconds`, help: string, timeUs: number | undefined): Metric {
  return gauge(name, help, timeUs && timeUs / secondUs);
}

/** Under the names that every Prometheus client uses. */
export function processMetrics(): Metric[] {
  const { user, system } = process.cpuUsage();
  return [
    { ...gauge('waxlog_build_info', 'Always 1; the label holds the version.', 1), labels: { version } },
    counter('process_cpu_seconds_total', 'User and system CPU time.', (user + system) / secondUs),
    gauge('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
    gauge('process_open_fds', 'Open file descriptors.', readdirSync('/proc/self/fd').length),
    timestamp('process_start_time_seconds', 'When the process started.', performance.timeOrigin * 1000),
  ];
}

export const metricsContentType = 'text/plain; version=0.0.4; charset=utf-8';

export function formatMetrics(metrics: readonly Metric[]): string {
  return metrics
    .filter(({ value }) => value !== undefined)
    .map(({ type, name, help, value, labels = {} }) => {
      const pairs = Object.entries(labels).map(([label, text]) => `${label}=${JSON.stringify(text)}`);
      const series = pairs.length > 0 ? `${name}{${pairs.join(',')}}` : name;
      return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${series} ${Number(value)}\n`;
    })
    .join('');
}
