import type { Settings, SettingSpec } from '../../lib/os/settings.ts';
import type { Input, Intake } from '../input.ts';
import type { AtMostOnceIntake } from './at-most-once.ts';

export type StartInput = (intake: Intake & { readonly atMostOnce: AtMostOnceIntake }) => Promise<Input>;

export interface InputKind {
  readonly settings: readonly SettingSpec[];
  /** Checks the settings before anything has started, and gives one starter for each input that they ask for. */
  configure(settings: Settings): StartInput[];
}
