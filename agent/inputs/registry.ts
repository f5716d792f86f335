import type { Settings, SettingSpec } from '../../platform/settings.ts';
import type { Input, Intake } from '../input.ts';
import type { AtMostOnceIntake } from './at-most-once.ts';
import { fileKind } from './file/kind.ts';
import { journalKind } from './journal/kind.ts';
import { kubernetesKind } from './kubernetes/kind.ts';
import { nativeKind } from './native/kind.ts';
import { syslogKind } from './syslog/kind.ts';

export type StartInput = (intake: Intake & { readonly atMostOnce: AtMostOnceIntake }) => Promise<Input>;

export interface InputKind {
  readonly settings: readonly SettingSpec[];
  /** Checks the settings before anything has started, and gives one starter for each input that they ask for. */
  configure(settings: Settings): StartInput[];
}

/** A kind imports its running code only in its starters, so that an agent pays for just the inputs it has. */
export const inputKinds: readonly InputKind[] = [fileKind, kubernetesKind, syslogKind, nativeKind, journalKind];
