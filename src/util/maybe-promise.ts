/** A value that is usually known at once. The request path makes no promise for what it already knows. */
export type MaybePromise<T> = T | Promise<T>;

export function andThen<T, R>(value: MaybePromise<T>, next: (value: T) => MaybePromise<R>): MaybePromise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Asks each item in order, and stops at the first that gives an answer. */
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

/** Bounds the wait for a user's function, whatever kind of promise it returns. */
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

function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}
