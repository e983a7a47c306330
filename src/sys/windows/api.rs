//! The Windows API calls that `std` lacks, each wrapped in a safe function.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::Path;
use std::ptr::{from_mut, from_ref, null, null_mut};

use bytemuck::Pod;
use windows_sys::Win32::Foundation::{ERROR_MORE_DATA, INVALID_HANDLE_VALUE};
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetFileSecurityW, SetKernelObjectSecurity,
};
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::IO::{DeviceIoControl, OVERLAPPED};
use windows_sys::Win32::System::Ioctl::{
    FSCTL_GET_REPARSE_POINT, FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE,
};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

fn check(has_succeeded: i32) -> io::Result<()> {
    if has_succeeded != 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn wide(path: &Path) -> Vec<u16> {
    path.as_os_str().encode_wide().chain([0]).collect()
}

/// Whether `file` is a file or a directory on a disk, and not a pipe, a console or another device.
pub fn is_on_disk(file: &File) -> bool {
    // SAFETY: the handle is open.
    unsafe { GetFileType(file.as_raw_handle()) == FILE_TYPE_DISK }
}

pub fn information(file: &File) -> io::Result<BY_HANDLE_FILE_INFORMATION> {
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the call fills in a structure of this type.
    check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut found) }).map(|()| found)
}

/// Gets one class of information about a file, with `GetFileInformationByHandleEx`.
///
/// # Safety
///
/// `T` must be the structure that `class` names.
unsafe fn query<T: Default>(file: &File, class: FILE_INFO_BY_HANDLE_CLASS) -> io::Result<T> {
    let mut found = T::default();
    let place = from_mut(&mut found).cast();
    let len = size_of::<T>() as u32;
    // SAFETY: the handle is open, and the caller vouches for the buffer's type.
    check(unsafe { GetFileInformationByHandleEx(file.as_raw_handle(), class, place, len) })?;
    Ok(found)
}

/// When the contents or the metadata last changed, like the ctime of Unix. What Windows calls the
/// ctime is the creation time instead.
pub fn change_time(file: &File) -> io::Result<i64> {
    // SAFETY: the class names this structure.
    unsafe { query::<FILE_BASIC_INFO>(file, FileBasicInfo) }.map(|found| found.ChangeTime)
}

/// A file's 128-bit id. On ReFS, the 64-bit id in [`information`] is not unique.
pub fn long_id(file: &File) -> io::Result<u128> {
    // SAFETY: the class names this structure.
    let found = unsafe { query::<FILE_ID_INFO>(file, FileIdInfo) }?;
    Ok(u128::from_le_bytes(found.FileId.Identifier))
}

/// What kind of reparse point a file is, such as a link or a file in the cloud.
pub fn reparse_tag(file: &File) -> io::Result<u32> {
    // SAFETY: the class names this structure.
    let found = unsafe { query::<FILE_ATTRIBUTE_TAG_INFO>(file, FileAttributeTagInfo) }?;
    Ok(found.ReparseTag)
}

/// The reparse data of a reparse point, which for a link includes its target.
pub fn reparse_record(file: &File) -> io::Result<Vec<u8>> {
    let mut record = vec![0u64; MAXIMUM_REPARSE_DATA_BUFFER_SIZE as usize / 8];
    let len = control(file, FSCTL_GET_REPARSE_POINT, &(), &mut record)?;
    Ok(bytemuck::cast_slice::<u64, u8>(&record)[..len as usize].into())
}

/// Replaces a file's attributes, such as read-only, and leaves its times alone.
pub fn set_attributes(file: &File, attributes: u32) -> io::Result<()> {
    // Zero would mean "no change".
    let attributes = if attributes == 0 { FILE_ATTRIBUTE_NORMAL } else { attributes };
    let new = FILE_BASIC_INFO { FileAttributes: attributes, ..Default::default() };
    let place = from_ref(&new).cast();
    let len = size_of_val(&new) as u32;
    // SAFETY: the handle is open, and the buffer has the type that the class names.
    check(unsafe { SetFileInformationByHandle(file.as_raw_handle(), FileBasicInfo, place, len) })
}

/// Whether `path` is on a disk inside this machine.
pub fn is_on_fixed_drive(path: &Path) -> bool {
    const DRIVE_FIXED: u32 = 3;
    let mut root = vec![0u16; 32 << 10];
    // SAFETY: the path ends in zero, and the buffer has the room that is claimed. The first call
    // leaves a string in it that ends in zero.
    unsafe {
        GetVolumePathNameW(wide(path).as_ptr(), root.as_mut_ptr(), root.len() as u32) != 0
            && GetDriveTypeW(root.as_ptr()) == DRIVE_FIXED
    }
}

/// Sends the file system the request `code` with `DeviceIoControl`, and returns how many bytes of
/// `answer` were filled.
fn control<Q: Pod>(file: &File, code: u32, question: &Q, answer: &mut [u64]) -> io::Result<u32> {
    let question_len = size_of::<Q>() as u32;
    let answer_len = size_of_val(answer) as u32;
    let mut filled = 0;
    let question = if question_len == 0 { null() } else { from_ref(question).cast() };
    let answer = answer.as_mut_ptr().cast();
    // SAFETY: both buffers are plain data of these lengths. The handle is synchronous, so the call
    // has finished with them when it returns.
    match check(unsafe {
        DeviceIoControl(
            file.as_raw_handle(),
            code,
            question,
            question_len,
            answer,
            answer_len,
            &mut filled,
            null_mut(),
        )
    }) {
        Err(error) if error.raw_os_error() != Some(ERROR_MORE_DATA as i32) => Err(error),
        _ => Ok(filled),
    }
}

pub fn set_sparse(file: &File, is_sparse: bool) -> io::Result<()> {
    control(file, FSCTL_SET_SPARSE, &u8::from(is_sparse), &mut []).map(drop)
}

/// The first part of `range` that is allocated on the disk, and so is not a hole.
pub fn first_allocated(file: &File, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let mut found = [0; 2];
    let filled = control(
        file,
        FSCTL_QUERY_ALLOCATED_RANGES,
        &[range.start, range.end - range.start],
        &mut found,
    )?;
    Ok((filled > 0).then(|| found[0]..found[0].saturating_add(found[1])))
}

/// A file offset, in the structure that `LockFileEx` and `UnlockFileEx` take.
fn place_of(offset: u64) -> OVERLAPPED {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.Offset = offset as u32;
    place.Anonymous.Anonymous.OffsetHigh = (offset >> 32) as u32;
    place
}

/// Locks `len` bytes from `offset`, without waiting.
pub fn lock(file: &File, offset: u64, len: u64, is_exclusive: bool) -> io::Result<()> {
    let flags = LOCKFILE_FAIL_IMMEDIATELY | if is_exclusive { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    let [low, high] = [len as u32, (len >> 32) as u32];
    let mut place = place_of(offset);
    // SAFETY: the handle is open and synchronous, so the call has finished with `place` when it
    // returns.
    check(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, low, high, &mut place) })
}

pub fn unlock(file: &File, offset: u64, len: u64) -> io::Result<()> {
    let [low, high] = [len as u32, (len >> 32) as u32];
    let mut place = place_of(offset);
    // SAFETY: the handle is open and synchronous, so the call has finished with `place` when it
    // returns.
    check(unsafe { UnlockFileEx(file.as_raw_handle(), 0, low, high, &mut place) })
}

/// Renames `from` to `to`, and fails if `to` exists.
pub fn rename_to_new(from: &Path, to: &Path) -> io::Result<()> {
    // SAFETY: both strings end in zero, and outlive the call.
    check(unsafe { MoveFileExW(wide(from).as_ptr(), wide(to).as_ptr(), 0) })
}

/// Gives `new` the access control list (DACL) of the file at `old`.
pub fn copy_acl(old: &Path, new: &File) -> io::Result<()> {
    // An ACL has at most 64 KiB.
    let mut descriptor = vec![0u64; 9 << 10];
    let mut len = 0;
    let room = size_of_val(&descriptor[..]) as u32;
    let descriptor = descriptor.as_mut_ptr().cast();
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: the buffer has `room` bytes and is aligned. It is passed on only once the system has
    // filled it. The new handle is checked, and then has one owner.
    unsafe {
        check(GetFileSecurityW(
            wide(old).as_ptr(),
            DACL_SECURITY_INFORMATION,
            descriptor,
            room,
            &mut len,
        ))?;
        let handle = ReOpenFile(new.as_raw_handle(), READ_CONTROL | WRITE_DAC, sharing, 0);
        check((handle != INVALID_HANDLE_VALUE).into())?;
        check(SetKernelObjectSecurity(
            File::from_raw_handle(handle).as_raw_handle(),
            DACL_SECURITY_INFORMATION,
            descriptor,
        ))
    }
}

pub fn free_memory() -> io::Result<u64> {
    let mut found =
        MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: the structure says how long it is.
    check(unsafe { GlobalMemoryStatusEx(&mut found) }).map(|()| found.ullAvailPhys)
}

#[cfg(feature = "cli")]
pub mod console {
    use windows_sys::Win32::System::Console::{
        GetConsoleMode, ReadConsoleW, SetConsoleCtrlHandler, SetConsoleMode, WriteConsoleW,
    };

    use super::{AsRawHandle, File, check, io, null};

    /// Has the system call `handler` on a new thread at Ctrl-C, and when the console closes.
    pub fn set_handler(handler: extern "system" fn(u32) -> i32) -> io::Result<()> {
        // SAFETY: the handler is a safe function, and lasts as long as the process.
        check(unsafe { SetConsoleCtrlHandler(Some(handler), 1) })
    }

    pub fn mode(console: &File) -> io::Result<u32> {
        let mut mode = 0;
        // SAFETY: the handle is open.
        check(unsafe { GetConsoleMode(console.as_raw_handle(), &mut mode) }).map(|()| mode)
    }

    pub fn set_mode(console: &File, mode: u32) -> io::Result<()> {
        // SAFETY: the handle is open.
        check(unsafe { SetConsoleMode(console.as_raw_handle(), mode) })
    }

    pub fn read(console: &File) -> io::Result<Vec<u16>> {
        let mut units = vec![0u16; 4096];
        let mut len = 0;
        // SAFETY: the buffer has room for that many units.
        check(unsafe {
            ReadConsoleW(
                console.as_raw_handle(),
                units.as_mut_ptr().cast(),
                units.len() as u32,
                &mut len,
                null(),
            )
        })?;
        units.truncate(len as usize);
        Ok(units)
    }

    pub fn write(console: &File, text: &str) -> io::Result<()> {
        let units = Vec::from_iter(text.encode_utf16());
        // SAFETY: the buffer has that many units.
        check(unsafe {
            WriteConsoleW(
                console.as_raw_handle(),
                units.as_ptr(),
                units.len() as u32,
                &mut 0,
                null(),
            )
        })
    }
}
