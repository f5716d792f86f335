import { createContext, Script } from 'node:vm';
import { codeOf, WaxlogError } from '../../base/error.ts';

/** An ordinary pattern takes milliseconds on a block; one that backtracks without end would take years. */
const maxPatternMsPerBlock = 5000;

let runner: { script: Script; context: { task?: () => unknown } } | undefined;

/** Only `node:vm` can interrupt a regular expression. */
export function withinPatternTime<T>(task: () => T): T {
  runner ??= { script: new Script('task()'), context: createContext({}) };
  runner.context.task = task;
  try {
    return runner.script.runInContext(runner.context, { timeout: maxPatternMsPerBlock }) as T;
  } catch (error) {
    if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT' && !(error instanceof RangeError)) throw error;
    const cause = `the pattern backtracks too much: it did not finish one block in ${maxPatternMsPerBlock / 1000} s`;
    throw new WaxlogError(
      'limit',
      `${cause}; remove nested repeats such as (a+)+, or try again if the collector is overloaded`,
    );
  } finally {
    runner.context.task = undefined;
  }
}
