const MAX_WORDS = 7;

/** The forms that a value of this schema may have, in the reference's words. */
function formsOf(schema) {
  const { def } = schema._zod;
  switch (def.type) {
    case 'union':
      return def.options.flatMap(formsOf);
    case 'lazy':
      return formsOf(schema._zod.innerType);
    case 'object':
      return ['regex' in def.shape ? 'matcher' : 'anyRole' in def.shape ? 'access' : 'mapping'];
    case 'enum':
    case 'literal': {
      const words = def.values ?? Object.values(def.entries);
      return words.length > MAX_WORDS ? ['string'] : words.map((word) => `\`${word}\``);
    }
    case 'string':
      return [schema.safeParse('1m').success && !schema.safeParse('1x').success ? 'duration' : 'string'];
    default:
      return def.innerType
        ? formsOf(def.innerType)
        : [{ array: 'list', record: 'mapping', custom: 'function', unknown: 'any' }[def.type] ?? def.type];
  }
}

/** The Type column of the reference. */
export function typeNameOf(schema) {
  const forms = [...new Set(formsOf(schema))];
  if (forms.includes('matcher')) return 'matcher';
  const shown = forms.includes('access') ? forms.filter((form) => /^(access|list)$/.test(form)) : forms;
  return shown.join(', ').replace(/, (?!.*, )/, ' or ');
}
