//! The store's IDs as SQLite's integers.

use rusqlite::Result;
use rusqlite::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};

use crate::store::{Incarnation, Revision, RowId, Term};

macro_rules! stored_as_integer {
    ($($id:ty),*) => {$(
        impl ToSql for $id {
            fn to_sql(&self, parameter: Assign) -> Result<()> {
                self.0.to_sql(parameter)
            }
        }

        impl FromSql for $id {
            fn column_result(value: ValueRef) -> FromSqlResult<Self> {
                i64::column_result(value).map(Self)
            }
        }
    )*};
}

stored_as_integer!(Incarnation, Revision, RowId, Term);
