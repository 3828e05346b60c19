import { firstDefined, type MaybePromise } from '../util/maybe-promise.js';
import type { ChainExchange, Exchange } from './exchange.js';
import type { Chain } from './plan.js';
import { refusalForError, type StepResult } from './to-decision.js';

/** One line of the order of work. Returns undefined to let the request go on to the next step. */
export type Step = (exchange: ChainExchange) => MaybePromise<StepResult | undefined>;

/** Runs the steps in order until one returns a result. An error that a step throws becomes a refusal. */
export function runSteps(steps: readonly Step[], exchange: Exchange): MaybePromise<StepResult | undefined> {
  try {
    const result = firstDefined(steps, runStep, exchange);
    return result instanceof Promise ? result.catch((error: unknown) => refusalForError(error, exchange)) : result;
  } catch (error) {
    return refusalForError(error, exchange);
  }
}

/** A step that runs the steps of the request's chain. `stepsOf` is called once for each chain. */
export function stepsByChain(stepsOf: (chain: Chain) => (Step | false | undefined)[]): Step {
  const known = new WeakMap<Chain, readonly Step[]>();
  return (exchange) => {
    let steps = known.get(exchange.chain);
    if (steps === undefined) {
      steps = stepsOf(exchange.chain).flatMap((step) => step || []);
      known.set(exchange.chain, steps);
    }
    return firstDefined(steps, runStep, exchange);
  };
}

function runStep(step: Step, exchange: Exchange): MaybePromise<StepResult | undefined> {
  exchange.runningPart = undefined;
  // The cast is safe: steps that need a chain come after `findChain`, which refuses a request that has none.
  return step(exchange as ChainExchange);
}
