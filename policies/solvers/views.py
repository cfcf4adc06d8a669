"""Light views of arrays, and of named tuples of them, which are all that compiled code sees of its arguments.

Numba passes a tuple as all the numbers that describe its arrays, and makes some forty instructions of each access.
A view is passed as one address and read in three, so it compiles several times faster. In return it can do little:
it has a length, and takes one whole number for each axis, which is never negative. All integers come out as int64.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model


class View(types.Type):  # type: ignore[misc]
    """An array of one or two axes, whose rows lie one after another."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"view{ndim}_{dtype}")


class Fields(types.Type):  # type: ignore[misc]
    """The address of a named tuple's views."""

    def __init__(self, given: Any) -> None:
        self.names, self.members = given.fields, tuple(map(_view_type, given))
        super().__init__(f"{given.instance_class.__name__}_{'_'.join(map(str, self.members))}")


@register_model(View)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, view: View) -> None:
        members = [("start", types.CPointer(view.dtype)), ("length", types.intp), ("width", types.intp)]
        super().__init__(manager, view, members[: 1 + view.ndim])


@register_model(Fields)
class _FieldsModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, fields: Fields) -> None:
        members = ir.LiteralStructType([manager.lookup(each).get_value_type() for each in fields.members])
        super().__init__(manager, fields, members.as_pointer())


def _view_type(given: Any) -> Any:
    if isinstance(given, types.Array):
        assert given.layout == "C" and given.ndim <= 2, "compiled code needs contiguous arrays of one or two axes"
        return View(given.dtype, given.ndim)
    if isinstance(given, types.BaseNamedTuple):
        return Fields(given)
    return types.Tuple([_view_type(each) for each in given]) if isinstance(given, types.BaseTuple) else given


def _view_of(context: Any, builder: Any, given: Any, value: Any) -> Any:
    if isinstance(given, types.Array):
        array = context.make_array(given)(context, builder, value)
        return cgutils.make_anonymous_struct(builder, [array.data, *cgutils.unpack_tuple(builder, array.shape)])
    if not isinstance(given, types.BaseTuple):
        return value
    members = [
        _view_of(context, builder, *each) for each in zip(given, cgutils.unpack_tuple(builder, value), strict=True)
    ]
    if isinstance(given, types.BaseNamedTuple):
        return cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, members))
    return context.make_tuple(builder, _view_type(given), members)


@intrinsic  # type: ignore[untyped-decorator]
def views_of(_: Any, arguments: Any) -> Any:
    """Returns a view of each argument. They last as long as the function that calls this."""
    return _view_type(arguments)(arguments), lambda context, builder, _, values: _view_of(
        context, builder, arguments, values[0]
    )


def _kept_apart(access: Any, kind: str) -> Any:
    """Tells LLVM that memory of different kinds never overlaps, so that it need not read everything anew."""
    module = access.module
    node = module.add_metadata([kind, module.add_metadata(["views"]), ir.IntType(64)(0)])
    access.set_metadata("tbaa", module.add_metadata([node, node, ir.IntType(64)(0)]))
    return access


@infer_getattr
class _FieldType(AttributeTemplate):  # type: ignore[misc]
    key = Fields

    def generic_resolve(self, fields: Fields, name: str) -> Any:
        return fields.members[fields.names.index(name)] if name in fields.names else None


@lower_getattr_generic(Fields)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, fields: Fields, address: Any, name: str) -> Any:
    return _kept_apart(builder.load(cgutils.gep_inbounds(builder, address, 0, fields.names.index(name))), "fields")


def _item_type(view: View, index: Any) -> Any:
    if view.ndim == 2 and isinstance(index, types.Integer):
        return View(view.dtype, 1)
    return types.int64 if isinstance(view.dtype, types.Integer) else view.dtype


@infer_global(len)
class _LengthType(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, _: Any) -> Any:
        return types.intp(*given) if isinstance(given[0], View) else None


@infer_global(operator.getitem)
class _ReadType(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, _: Any) -> Any:
        return _item_type(*given)(*given) if isinstance(given[0], View) else None


@infer_global(operator.setitem)
class _WriteType(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, _: Any) -> Any:
        return types.none(*given[:2], given[0].dtype) if isinstance(given[0], View) else None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, index = signature.args[:2]
    is_pair = isinstance(index, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True) if is_pair else [(values[1], index)]
    first, *second = (context.cast(builder, value, kind, types.intp) for value, kind in given)
    offset = builder.mul(first, builder.extract_value(values[0], 2)) if view.ndim == 2 else first
    offset = builder.add(offset, *second) if second else offset
    return builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True)


@lower_builtin(len, View)  # type: ignore[untyped-decorator]
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_builtin(operator.getitem, View, types.Any)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    dtype, address = signature.args[0].dtype, _address(context, builder, signature, values)
    if isinstance(signature.return_type, View):
        return cgutils.make_anonymous_struct(builder, [address, builder.extract_value(values[0], 2)])
    item = context.data_model_manager[dtype].from_data(builder, _kept_apart(builder.load(address), str(dtype)))
    return context.cast(builder, item, dtype, signature.return_type)


@lower_builtin(operator.setitem, View, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    dtype, address = signature.args[0].dtype, _address(context, builder, signature, values)
    _kept_apart(builder.store(context.data_model_manager[dtype].as_data(builder, values[2]), address), str(dtype))
    return context.get_dummy_value()
