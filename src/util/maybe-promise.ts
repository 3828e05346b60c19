/** A value that is usually known at once. The request path makes no promise for what it already knows. */
export type MaybePromise<T> = T | Promise<T>;

export function andThen<T, R>(value: MaybePromise<T>, next: (value: T) => MaybePromise<R>): MaybePromise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Asks each item in order, and stops at the first that gives an answer. */
export function firstDefined<Item, Context, Answer>(
  items: readonly Item[],
  ask: (item: Item, context: Context) => MaybePromise<Answer | undefined>,
  context: Context,
  from = 0,
): MaybePromise<Answer | undefined> {
  for (let index = from; index < items.length; index++) {
    const answer = ask(items[index] as Item, context);
    if (answer === undefined) continue;
    if (!(answer instanceof Promise)) return answer;
    const next = index + 1;
    return answer.then((settled) => settled ?? firstDefined(items, ask, context, next));
  }
  return undefined;
}

export const DEFAULT_CODE_TIMEOUT_MS = 10_000;

/** Bounds the wait for a user's function, whatever kind of promise it returns. */
export function withTimeout<T>(
  value: T | PromiseLike<T>,
  milliseconds: number,
  late: (error: Error) => T,
): MaybePromise<T> {
  if (!isThenable(value)) return value;
  let timer: NodeJS.Timeout;
  const deadline = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  }).then(() => late(new Error(`no answer within ${milliseconds} ms`)));
  return Promise.race([value, deadline]).finally(() => clearTimeout(timer));
}

export function raise(error: Error): never {
  throw error;
}

function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}
