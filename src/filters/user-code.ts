import type { Logger } from '../contracts/logger.js';
import type { StartContext } from '../contracts/start-context.js';
import { fn, text, timeout } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { DEFAULT_CODE_TIMEOUT_MS, raise, withTimeout } from '../util/maybe-promise.js';
import { ParseError } from '../util/parse-error.js';
import { messageOf } from '../util/redact.js';
import { placement } from './placement.js';

/** A filter's `start` or `stop` function. */
export type FilterHook = (context: { readonly name: string; readonly logger: Logger }) => unknown;

/** The keys of the filters that run a user's function. */
export const userCodeKeys = {
  module: text.optional(),
  start: fn<FilterHook>().optional(),
  stop: fn<FilterHook>().optional(),
  timeout: timeout.optional(),
  ...placement,
};

interface UserCodeConfig {
  readonly module?: string | undefined;
  readonly start?: FilterHook | undefined;
  readonly stop?: FilterHook | undefined;
  readonly timeout?: string | undefined;
}

/** Takes the filter's function from the policy or its `module`, runs its `start` hook, and registers its `stop`. */
export async function startUserCode<Signature>(
  config: UserCodeConfig,
  inlineFunction: Signature | undefined,
  { name, logger, importModule, keep }: StartContext,
): Promise<{ run: Signature; timeoutMs: number }> {
  const module = inlineFunction ? undefined : await importModule<Signature>(config.module as string);
  const timeoutMs = config.timeout === undefined ? DEFAULT_CODE_TIMEOUT_MS : parseTimeout(config.timeout);
  const hookOf = (key: 'start' | 'stop'): FilterHook | undefined =>
    config[key] ?? (module?.[key] as FilterHook | undefined);
  const callHook = async (key: 'start' | 'stop'): Promise<unknown> =>
    withTimeout(hookOf(key)?.({ name, logger }), Math.max(timeoutMs, DEFAULT_CODE_TIMEOUT_MS), raise);
  // Unchanged hooks outlast a reload. Otherwise the old `stop` would undo what the new `start` has just done.
  await keep(['filter', name, hookOf('start'), hookOf('stop')], async ({ onClose }) => {
    await callHook('start').catch((error: unknown) => {
      throw new ParseError(
        `The \`start\` of filter ${name} failed: ${messageOf(error)}`,
        'Correct the cause of that error, and start again.',
      );
    });
    onClose(() => callHook('stop'));
  });
  return { run: inlineFunction ?? (module?.default as Signature), timeoutMs };
}
