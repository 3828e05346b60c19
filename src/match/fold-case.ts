const NON_ASCII = /[\u0080-\uffff]/;

/**
 * Folds case so that letters which any router treats as equal become equal (the Kelvin sign becomes `k`, a long s `s`).
 * The length never changes, so `?` and capture offsets mean the same before and after.
 */
export function foldCase(text: string): string {
  if (!NON_ASCII.test(text)) return text.toLowerCase();
  let folded = '';
  for (const character of text) folded += foldCharacter(character);
  return folded;
}

function foldCharacter(character: string): string {
  const upper = character.toUpperCase();
  const lower = (upper.length === character.length ? upper : character).toLowerCase();
  return lower.slice(0, character.length);
}
