import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { child, children, isTarget, isVariable, keyOf, nameOf, type Node, type Place } from './syntax';

/** Text, or a part of Node such as `fs.readFileSync`. A `require` resolves `from` a file, if that is known. */
export interface Value {
  readonly text?: string;
  readonly api?: string;
  readonly from?: string;
}

/** Nodes that have the value of what is inside them. */
export const WRAPPER = /^(Await|TSAs|TSSatisfies|TSNonNull)Expression$/;
export const CALL = /^(Call|OptionalCall|New)Expression$/;
export const MEMBER = /^(Optional)?MemberExpression$/;

/** A file URL as a path. Anything else stays as it is. */
export function pathOf(text: string): string {
  return text.startsWith('file:') ? fileURLToPath(text) : text;
}

export function builtin(specifier: string | undefined): Value {
  if (specifier === undefined || !isBuiltin(specifier)) return {};
  return { api: specifier.replace(/^node:/, '').replace(/\/promises$/, '') };
}

/** What the expressions of one module are, where that is plain without running it. */
export class Values {
  private readonly bindings = new Map<string, (() => Value)[]>();
  private readonly targets = new Map<string, number>();
  private readonly known = new Map<string, Value>();

  constructor(
    private readonly file: string,
    places: readonly Place[],
  ) {
    for (const place of places) {
      const { node, parent } = place;
      const name = node.type === 'Identifier' && isVariable(place) && isTarget(place) ? nameOf(node) : undefined;
      if (name !== undefined) this.targets.set(name, (this.targets.get(name) ?? 0) + 1);
      if (node.type === 'VariableDeclarator') this.bind(child(node, 'id'), () => this.of(child(node, 'init')));
      if (node.type === 'TSImportEqualsDeclaration')
        this.bind(child(node, 'id'), () => builtin(nameOf(child(child(node, 'moduleReference'), 'expression'))));
      if (parent?.node.type === 'ImportDeclaration' && place.key === 'specifiers') {
        const module = builtin(nameOf(child(parent.node, 'source')));
        this.bind(child(node, 'local'), () => this.member(module, nameOf(child(node, 'imported')) ?? 'default'));
      }
    }
  }

  of(node: Node | undefined): Value {
    if (!node) return {};
    if (WRAPPER.test(node.type)) return this.of(child(node, 'argument') ?? child(node, 'expression'));
    if (MEMBER.test(node.type)) return this.member(this.of(child(node, 'object')), keyOf(node, 'property'));
    if (CALL.test(node.type)) return this.call(node);
    switch (node.type) {
      case 'StringLiteral':
        return { text: nameOf(node) };
      case 'TemplateLiteral': {
        const inner = children(node, 'expressions');
        const parts = children(node, 'quasis').flatMap((quasi, index) => [
          (quasi.value as { cooked?: string }).cooked,
          index < inner.length ? this.of(inner[index]).text : '',
        ]);
        return concatenated(parts);
      }
      case 'BinaryExpression':
        return node.operator === '+'
          ? concatenated(['left', 'right'].map((key) => this.of(child(node, key)).text))
          : {};
      case 'MetaProperty':
        return nameOf(child(node, 'meta')) === 'import' ? { api: 'meta' } : {};
      case 'ImportExpression':
        return builtin(this.of(child(node, 'source')).text);
      case 'Identifier':
        return this.variable(nameOf(node) ?? '');
      default:
        return {};
    }
  }

  private bind(target: Node | undefined, value: () => Value): void {
    const name = nameOf(target);
    if (name !== undefined) this.bindings.set(name, [...(this.bindings.get(name) ?? []), value]);
    for (const property of children(target, 'properties'))
      this.bind(child(property, 'value'), () => this.member(value(), keyOf(property, 'key')));
  }

  /** Scopes are not told apart: a name with several meanings is no known text, and is any part of Node that one is. */
  private variable(name: string): Value {
    let value = this.known.get(name);
    if (value) return value;
    this.known.set(name, {});
    const meanings = (this.bindings.get(name) ?? []).map((each) => each());
    const targets = this.targets.get(name) ?? 0;
    const global = this.global(name);
    const apis = [...meanings, ...(targets === 1 && meanings[0]?.api ? [] : [global])].filter(({ api }) => api);
    if (apis.length > 0) {
      const isOne = new Set(apis.map((each) => JSON.stringify(each))).size === 1;
      value = isOne ? apis[0] : { api: 'unknown' };
    } else if (targets <= 1) value = targets === 0 ? global : meanings[0];
    this.known.set(name, (value ??= {}));
    return value;
  }

  private global(name: string): Value {
    if (name === '__dirname') return { text: dirname(this.file) };
    if (name === '__filename') return { text: this.file };
    if (name === 'require') return { api: name, from: this.file };
    if (name === 'module') return { api: 'commonjs' };
    if (name === 'URL') return { api: 'url.URL' };
    if (name === 'global' || name === 'globalThis') return { api: 'global' };
    return ['eval', 'Function', 'process'].includes(name) ? { api: name } : {};
  }

  private member(object: Value, key = '?'): Value {
    const { api, text, from } = object;
    if (api === undefined) return key === 'href' && text?.startsWith('file:') ? object : {};
    if (key === 'default' || key === 'promises') return object;
    if (api === 'global') return this.global(key);
    if (api === 'commonjs' && key === 'require') return this.global(key);
    if (api === 'meta' && key === 'url') return { text: pathToFileURL(this.file).href };
    if (api === 'meta' && (key === 'dirname' || key === 'filename')) return this.global(`__${key}`);
    return { api: `${api}.${key}`, from };
  }

  private call(node: Node): Value {
    const { api } = this.of(child(node, 'callee'));
    if (api === undefined) return {};
    const given = children(node, 'arguments').map((each) => this.of(each).text);
    const texts = given.filter((each) => each !== undefined);
    const [first, second] = texts;
    if (api === 'module.createRequire') return { api: 'require', from: first && pathOf(first) };
    if (first === undefined || texts.length < given.length) return {};
    switch (api) {
      case 'require':
      case 'process.getBuiltinModule':
        return builtin(first);
      case 'path.join':
        return { text: join(...texts) };
      case 'path.resolve':
        return texts.some((each) => isAbsolute(each)) ? { text: resolve(...texts) } : {};
      case 'path.dirname':
        return { text: dirname(first) };
      case 'url.fileURLToPath':
        return { text: pathOf(first) };
      case 'url.pathToFileURL':
        return isAbsolute(first) ? { text: pathToFileURL(first).href } : {};
      case 'url.URL':
        return URL.canParse(first, second) ? { text: new URL(first, second).href } : {};
      default:
        return {};
    }
  }
}

function concatenated(parts: readonly (string | undefined)[]): Value {
  return parts.includes(undefined) ? {} : { text: parts.join('') };
}
