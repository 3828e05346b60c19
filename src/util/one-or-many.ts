/** Wherever a policy expects a list, one value may stand alone. */
export type OneOrMany<T> = T | readonly T[];

export function toArray<T>(value: OneOrMany<T> | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value as T];
}
