// Fills the generated parts of the pages in docs/reference. Each part lies between `<!-- KIND: NAME -->` and `<!-- end -->`.
import { posix } from 'node:path';
import { keyDescriptions, mappingsIn, mappingsOf } from '../policy-keys.js';
import { typeNameOf } from './type-names.js';

const PART = /^(<!-- (keys|command|texts): (\S+) -->\n)[\s\S]*?^(?=<!-- end -->)/gm;

/** The anchor that GitHub gives a heading. */
export const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

const table = (titles, rows) =>
  [titles, titles.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |\n`).join('');
const capitalized = (text) => text.replace(/^\w/, (letter) => letter.toUpperCase());

/** Each generated part as `{ part, link }`, where `link` leads to the heading above it. `pages` maps paths in docs/reference to texts. */
export function partsOf(pages) {
  return [...pages].flatMap(([page, text]) =>
    Array.from(text.matchAll(PART), ({ 2: kind, 3: name, index }) => {
      const [, heading] = Array.from(text.slice(0, index).matchAll(/^#{2,} (.+)/gm)).at(-1) ?? [];
      return { part: `${kind}: ${name}`, link: heading ? `${page}#${anchorOf(heading)}` : page };
    }),
  );
}

/** Returns a function that gives the table of one mapping's keys, the required ones first. */
function keyTables(policySchema, pages) {
  const names = mappingsOf(policySchema);
  const descriptions = keyDescriptions([...names.values()]);
  const links = new Map(partsOf(pages).map(({ part, link }) => [part, link]));

  function typeCell(schema) {
    const inner = mappingsIn(schema);
    const link = inner.length === 1 && links.get(`keys: ${names.get(inner[0])}`);
    return link ? typeNameOf(schema).replace(/mapping|matcher|access/, `[$&](${link})`) : typeNameOf(schema);
  }

  return (name) => {
    const [mapping] = [...names].find(([, one]) => one === name) ?? [];
    if (!mapping) throw new Error(`The schema has no mapping ${name}.`);
    const order = ([key, schema]) => (key === 'type' ? 0 : schema._zod.optin ? 2 : 1);
    const rows = Object.entries(mapping.shape)
      .sort((a, b) => order(a) - order(b))
      .map(([key, schema]) => {
        const { meaning, default: defaultValue } = descriptions.get(`${name} ${key}`);
        return [`\`${key}\``, typeCell(schema), schema._zod.optin ? defaultValue : 'Required', meaning];
      });
    return table(['Key', 'Type', 'Default', 'Meaning'], rows);
  };
}

function usageOf(command) {
  const words = command.registeredArguments.map((argument) => {
    const word = `${argument.name().toUpperCase()}${argument.variadic ? '...' : ''}`;
    return argument.required ? word : `[${word}]`;
  });
  return [command.parent.parent && command.parent.name(), command.name(), ...words].filter(Boolean).join(' ');
}

/** The row of a flag or an argument. Its help text may end in `(default: ...)`. */
function inputRow(label, { description, argChoices, defaultValue, mandatory }) {
  const [, meaning, describedDefault] = /^(.*?)(?: \(default: (.+)\))?$/.exec(description);
  const choices = argChoices ? `. One of ${argChoices.map((choice) => `\`${choice}\``).join(', ')}` : '';
  const shownDefault = defaultValue ? `\`${defaultValue}\`` : capitalized(describedDefault ?? 'none');
  return [label, mandatory ? 'Required' : shownDefault, `${capitalized(meaning)}${choices}`];
}

function commandPart(command) {
  const inputs = [command, ...(command.parent ? command.commands : [])].flatMap((owner) => {
    const label = (text) => `\`${text}\`${owner === command ? '' : `, for \`${owner.name()}\``}`;
    const flagsOf = ({ flags }) => flags.replace(/<(.+)>|\[.+\]/, (whole, value) => (value ?? whole).toUpperCase());
    return [
      ...owner.registeredArguments
        .filter(({ description }) => description)
        .map((argument) =>
          inputRow(label(argument.name().toUpperCase()), { ...argument, mandatory: argument.required }),
        ),
      ...owner.options.map((option) => inputRow(label(flagsOf(option)), option)),
    ];
  });
  const forms = command.parent ? (command.commands.length > 0 ? command.commands : [command]) : [];
  const usages = forms.map((form) => [`\`gatechain ${usageOf(form)}\``, capitalized(form.description())]);
  return [
    ...(usages.length > 0 ? [table(['Command', 'Meaning'], usages)] : []),
    ...(inputs.length > 0 ? [table(['Argument or flag', 'Default', 'Meaning'], inputs)] : []),
  ].join('\n');
}

/** The same pages, with each generated part written again from the schema, the commands and the texts of the built-in pages. */
export function renderReference(pages, { policySchema, program, texts }) {
  const renderers = {
    keys: keyTables(policySchema, pages),
    command: (name) => commandPart([program, ...program.commands].find((command) => command.name() === name)),
    texts: () =>
      table(
        ['Name', 'English'],
        Object.entries(texts).map(([name, text]) => [`\`${name}\``, text.replaceAll('\n', '\\n')]),
      ),
  };
  return new Map(
    Array.from(pages, ([page, text]) => {
      const fromPage = (_link, file) => `](${file === page ? '' : posix.relative(posix.dirname(page), file)}`;
      const fill = (_part, start, kind, name) =>
        `${start}\n${renderers[kind](name).replace(/\]\((?!https:)([^)#]+)/g, fromPage)}\n`;
      return [page, text.replace(PART, fill)];
    }),
  );
}
