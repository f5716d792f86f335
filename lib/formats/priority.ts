/** In order, so that a name's index is its number. */
export const priorityNames = ['emerg', 'alert', 'crit', 'err', 'warning', 'notice', 'info', 'debug'] as const;

export const facilityNumbers: ReadonlyMap<string, number> = new Map([
  ...'kern user mail daemon auth syslog lpr news uucp cron authpriv ftp'
    .split(' ')
    .map((name, number) => [name, number] as const),
  ...Array.from({ length: 8 }, (_, number) => [`local${number}`, 16 + number] as const),
]);
