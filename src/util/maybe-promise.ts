/** A value that is usually available at once. The request path creates a promise only when it must wait. */
export type MaybePromise<T> = T | Promise<T>;

/** Like `Promise.then`, but calls `next` synchronously if the value is not a promise. */
export function andThen<T, R>(value: MaybePromise<T>, next: (value: T) => MaybePromise<R>): MaybePromise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/**
 * Calls `visit` on each item in order, awaiting where needed, and returns the first result that is not undefined.
 * `context` is passed through so that callers need no closure.
 */
export function firstDefined<Item, Context, Result>(
  items: readonly Item[],
  visit: (item: Item, context: Context) => MaybePromise<Result | undefined>,
  context: Context,
  from = 0,
): MaybePromise<Result | undefined> {
  for (let index = from; index < items.length; index++) {
    const result = visit(items[index] as Item, context);
    if (result === undefined) continue;
    if (!(result instanceof Promise)) return result;
    const next = index + 1;
    return result.then((settled) => settled ?? firstDefined(items, visit, context, next));
  }
  return undefined;
}

export const DEFAULT_CODE_TIMEOUT_MS = 10_000;

/** Limits the wait for the result of a user's function, which may be any thenable. */
export function withTimeout<T>(
  value: T | PromiseLike<T>,
  milliseconds: number,
  onTimeout: (error: Error) => T,
): MaybePromise<T> {
  if (!isThenable(value)) return value;
  let timer: NodeJS.Timeout;
  const deadline = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  }).then(() => onTimeout(new Error(`no answer within ${milliseconds} ms`)));
  return Promise.race([value, deadline]).finally(() => clearTimeout(timer));
}

export function raise(error: Error): never {
  throw error;
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}
