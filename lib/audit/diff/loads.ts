import { isAbsolute } from 'node:path';
import { child, children, isTarget, isVariable, keyOf, nameOf, type Node, type Place, placesOf } from './syntax';
import { builtin, CALL, MEMBER, pathOf, Values, WRAPPER } from './values';

/** One place where a module takes in code or data. `code` is as the module has it. */
export type Load = { readonly line: number; readonly code: string } & (
  | { readonly kind: 'module'; readonly specifier: string; readonly from: string }
  | { readonly kind: 'data'; readonly path: string }
  | { readonly kind: 'unknown' }
);

/** The parts of Node through which code or files can come in. */
const LOADERS =
  /^(require|fs|module|vm|child_process|worker_threads|cluster|sqlite|wasi|eval|Function|unknown|commonjs\.(?!exports|id|filename|path)\w+|process\.(getBuiltinModule|dlopen|binding|mainModule|loadEnvFile))(\.|$)/;
const HARMLESS = /^(require\.(main|resolve)$|fs\.(constants|(write|append)File|createWriteStream|mkdir))/;
const READERS = /^fs\.(readFile|readFileSync|createReadStream)$/;

const canLoad = (api: string | undefined) => api !== undefined && LOADERS.test(api) && !HARMLESS.test(api);

/** All that a module loads. A loader that is used in a way that cannot be read is `unknown`, never passed over. */
export function loadsOf(source: string, file: string): Load[] {
  const places = placesOf(source, file);
  const values = new Values(file, places);
  const at = ({ loc, start, end }: Node) => ({
    line: loc.start.line,
    code: source.slice(start, end).replace(/\s+/g, ' ').slice(0, 100),
  });
  const unknown = (node: Node): Load[] => [{ kind: 'unknown', ...at(node) }];
  const module = (node: Node, name: Node | undefined, from: string | undefined): Load[] => {
    const specifier = values.of(name).text;
    if (builtin(specifier).api) return [];
    if (specifier === undefined || from === undefined || !isAbsolute(from)) return unknown(node);
    return [{ kind: 'module', specifier: pathOf(specifier), from, ...at(node) }];
  };
  const called = (node: Node): Load[] => {
    const { api = '', from } = values.of(child(node, 'callee'));
    const first = child(node, 'arguments');
    if (api === 'require') return module(node, first, from);
    if (!canLoad(api) || values.of(node).api) return [];
    const path = pathOf(values.of(first).text ?? '');
    // A relative path starts from the application's working directory, which is not known.
    return READERS.test(api) && isAbsolute(path) ? [{ kind: 'data', path, ...at(node) }] : unknown(node);
  };

  return places
    .flatMap((place): Load[] => {
      const { node, parent } = place;
      const origin = child(node, 'source');
      if (node.type === 'Identifier' && (!isVariable(place) || isTarget(place))) return [];
      if (canLoad(values.of(node).api) && !staysInSight(place)) return unknown(parent?.node ?? node);
      if (origin && node.type.startsWith('Export') && canLoad(builtin(nameOf(origin)).api)) return unknown(node);
      if (origin) return module(node, origin, file);
      if (node.type === 'TSExternalModuleReference') return module(node, child(node, 'expression'), file);
      return CALL.test(node.type) ? called(node) : [];
    })
    .sort((a, b) => a.line - b.line);
}

/** Whether a loader is only called or named here, and not handed on to code that could load anything with it. */
function staysInSight({ key, parent }: Place): boolean {
  if (!parent) return true;
  const { node } = parent;
  if (node.type === 'VariableDeclarator')
    return isPlain(child(node, 'id')) && parent.parent?.parent?.node.type !== 'ExportNamedDeclaration';
  if (MEMBER.test(node.type)) return key === 'object';
  return key === 'callee' || WRAPPER.test(node.type) || node.operator === 'typeof' || node.operator === 'instanceof';
}

function isPlain(target: Node | undefined): boolean {
  if (target?.type !== 'ObjectPattern') return target?.type === 'Identifier';
  return children(target, 'properties').every((each) => keyOf(each, 'key') && isPlain(child(each, 'value')));
}
